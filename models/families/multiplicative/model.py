"""The `multiplicative` family."""

from dataclasses import asdict
from pathlib import Path
from typing import Any, Self

import numpy as np
import polars as pl
import torch
from safetensors.numpy import load_file, save_file

from shelfcast.config import Config, Section
from shelfcast.data.large.compacted import Reach
from shelfcast.data.panel.windows import Windows
from shelfcast.models.inputs.batch import Shape
from shelfcast.models.inputs.dataset import WindowDataset
from shelfcast.models.inputs.decomposition import Term
from shelfcast.models.inputs.preprocessor import Preprocessor
from shelfcast.models.layers.prediction import Prediction
from shelfcast.models.training.model import FitJob, Model
from shelfcast.stored import read_manifest, write_manifest

from .kernels import Kernel, Mixture
from .regressors import DAYS_OF_LAGS, Regressors
from .spread import Spread
from .target import TargetModel, periods_read

_MOST_CELLS, _SERIES_AT_ONCE = 2_000_000, 2048


class Multiplicative(Model):
    models_counts = False
    update_cost = 0.3

    def __init__(self, shape: Shape, options: Section) -> None:
        super().__init__(shape, options)
        self._targets: list[TargetModel] = []

    @classmethod
    def why_unsuited(cls, config: Config) -> str | None:
        return super().why_unsuited(config) or (
            "it needs periods of a day or longer" if config.period.sub_daily else None
        )

    def fit(self, job: FitJob, earlier: Self | None = None) -> None:
        """Always anew. Where there are too many series, the smaller ones take their groups' factors."""
        dataset, span = job.dataset, job.span
        series = np.flatnonzero(dataset.history.origins_in(span))
        periods = min(periods_read(dataset.config.period), int(span.until.max() - span.since.min()))
        sizes = np.nan_to_num(dataset.history.mean_within(*span.row_range(dataset.panel))).sum(axis=1)[series]
        series = np.sort(series[np.argsort(-sizes, kind="stable")[: _MOST_CELLS // periods]])
        self._targets = [TargetModel.fit(dataset, span, series, channel) for channel in range(self.shape.channels)]

    def reach(self, config: Config, preprocessor: Preprocessor) -> Reach:
        return Reach(self._targets[0].periods + DAYS_OF_LAGS, 0)

    def predict(self, dataset: WindowDataset, windows: Windows) -> Prediction:
        part = np.unique(windows.series, return_inverse=True)[1] // _SERIES_AT_ONCE
        parts = [self._predict(dataset, windows[part == number]) for number in range(part.max() + 1)]
        return Prediction.concat(parts)[torch.from_numpy(np.argsort(np.argsort(part, kind="stable")))]

    def _predict(self, dataset: WindowDataset, windows: Windows) -> Prediction:
        by_target = zip(*(target.predict(dataset, windows) for target in self._targets), strict=True)
        values, elasticity = (
            torch.from_numpy(np.stack(each, axis)) for each, axis in zip(by_target, (2, 1), strict=True)
        )
        weights = torch.zeros(*values.shape[:3], len(dataset.price_features))
        weights[..., : dataset.price_features.bands] = elasticity[:, None, :, None]
        prediction = Prediction(values[..., :-1], values[..., -1], weights, torch.ones_like(elasticity))
        return prediction.within(dataset.elasticity_bounds(windows)).ordered()

    def save(self, folder: Path) -> None:
        parts = [
            {name: asdict(getattr(target, name)) for name in ("regressors", "mixture", "spread")}
            for target in self._targets
        ]
        write_manifest(folder / "targets.json", {"targets": parts, "periods": self._targets[0].periods})
        self._targets[0].series.write_parquet(folder / "series.parquet")
        save_file({str(target.channel): target.fitted for target in self._targets}, folder / "fitted.safetensors")

    def restore(self, folder: Path) -> None:
        manifest, fitted = read_manifest(folder / "targets.json"), load_file(folder / "fitted.safetensors")
        series = pl.read_parquet(folder / "series.parquet", glob=False)
        self._targets = [
            TargetModel(channel, *_parts(stored), manifest["periods"], series, fitted[str(channel)])
            for channel, stored in enumerate(manifest["targets"])
        ]


def _parts(stored: dict[str, Any]) -> tuple[Regressors, Mixture, Spread]:
    regressors, mixture = stored["regressors"], stored["mixture"]
    return (
        Regressors(**regressors | {"terms": [Term(**term) for term in regressors["terms"]]}),
        Mixture(**mixture | {"kernels": [Kernel(*kernel) for kernel in mixture["kernels"]]}),
        Spread(**stored["spread"]),
    )
