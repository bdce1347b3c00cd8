"""Exponential smoothing with an additive level and season.

statsmodels estimates the two smoothing rates on a sample of series. All series then share their medians, so a
forecast is one batched pass that can step over unknown periods, where a fit for each series would take minutes.
"""

import warnings
from pathlib import Path
from typing import Self

import numpy as np
import torch
from pydantic import PositiveInt

from shelfcast.config import Config, Section
from shelfcast.data.large.compacted import Reach
from shelfcast.data.panel.windows import Windows
from shelfcast.models.inputs.batch import Shape
from shelfcast.models.inputs.dataset import WindowDataset
from shelfcast.models.inputs.history import Floats
from shelfcast.models.inputs.preprocessor import Preprocessor
from shelfcast.models.layers.prediction import Prediction
from shelfcast.models.training.model import FitJob, Model
from shelfcast.stored import read_manifest, write_manifest

_SEASONS_READ, _FEWEST_PERIODS_READ, _LONGEST_YEARLY_SEASON = 10, 100, 13
_AT_ONCE = 4096


class ETSOptions(Section):
    sample: PositiveInt = 24
    """How many series the smoothing rates are estimated on."""


class ETS(Model):
    models_counts = False
    Options = ETSOptions
    update_cost = 0.1

    def __init__(self, shape: Shape, options: ETSOptions) -> None:
        super().__init__(shape, options)
        self.level_rate, self.season_rate = 0.2, 0.05

    def fit(self, job: FitJob, earlier: Self | None = None) -> None:
        from statsmodels.tsa.exponential_smoothing.ets import ETSModel

        dataset, season = job.dataset, self._season(job.dataset.config)
        rates: list[tuple[float, float]] = []
        series = np.flatnonzero(dataset.history.origins_in(job.span))
        series = np.random.default_rng(job.seed).permutation(series)[: self.options.sample]
        for past in (
            self._past(dataset, Windows(series, job.span.until[series]))
            .swapaxes(1, 2)
            .reshape(-1, self._periods(season))
        ):
            known = np.flatnonzero(~np.isnan(past))
            if len(known) < max(2 * season, 10) or not np.ptp(past[known]) or (rates and not job.budget.seconds):
                continue
            filled = np.interp(np.arange(known[0], known[-1] + 1), known, past[known]) / np.abs(past[known]).mean()
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                seasonal = {"seasonal": "add", "seasonal_periods": season} if season > 1 else {}
                fitted = ETSModel(filled, initialization_method="heuristic", **seasonal).fit(disp=False)
            rates.append((fitted.smoothing_level, fitted.smoothing_seasonal if season > 1 else 0.0))
        if rates:
            self.level_rate, self.season_rate = np.median(rates, axis=0).tolist()

    def predict(self, dataset: WindowDataset, windows: Windows) -> Prediction:
        return Prediction.concat([self._predict(dataset, part) for part in windows.batches(_AT_ONCE)])

    def _predict(self, dataset: WindowDataset, windows: Windows) -> Prediction:
        season, scale = self._season(dataset.config), dataset.scale(windows).numpy()[:, None]
        past = self._past(dataset, windows)
        level, profile, variance = smooth(past, *starting_state(past, season), self.level_rate, self.season_rate)
        leads = np.arange(self.shape.horizon)
        centre = level[:, None] + profile[:, (past.shape[1] + leads) % season]
        carried = self.level_rate + self.season_rate * (leads % season == 0)
        spread = np.sqrt(variance[:, None] * np.cumsum(np.where(leads, carried**2, 1))[:, None])
        centre, spread = np.where(np.isnan(centre), scale, centre), np.where(np.isnan(spread), scale, spread)
        return Prediction.normal(centre, spread, dataset.levels, dataset.price_features)

    def reach(self, config: Config, preprocessor: Preprocessor) -> Reach:
        return Reach(0, self._periods(self._season(config)))

    def _season(self, config: Config) -> int:
        """A year of weeks has too many states to estimate."""
        return self.shape.season if config.period.cycles or self.shape.season <= _LONGEST_YEARLY_SEASON else 1

    def _periods(self, season: int) -> int:
        return season * max(_SEASONS_READ, _FEWEST_PERIODS_READ // season)

    def _past(self, dataset: WindowDataset, windows: Windows) -> Floats:
        at = dataset.history.locate(windows)
        return dataset.history.past(at, at.rows(-self._periods(self._season(dataset.config)), 0))

    def save(self, folder: Path) -> None:
        write_manifest(folder / "rates.json", {"level": self.level_rate, "season": self.season_rate})

    def restore(self, folder: Path) -> None:
        rates = read_manifest(folder / "rates.json")
        self.level_rate, self.season_rate = rates["level"], rates["season"]


def starting_state(past: Floats, season: int) -> tuple[Floats, Floats]:
    """The level [B, C] and the profile [B, season, C], as means over the whole past [B, seasons x season, C]."""
    values = torch.from_numpy(past).unflatten(1, (-1, season))
    level = values.nanmean(dim=(1, 2))
    return level.numpy(), (values.nanmean(dim=1) - level[:, None]).nan_to_num().numpy()


def smooth(
    past: Floats, level: Floats, profile: Floats, level_rate: float, season_rate: float
) -> tuple[Floats, Floats, Floats]:
    """The level and profile after the past, and the variance of the one-step errors; NaN with under two values."""
    level, profile, squares = level.copy(), profile.copy(), np.zeros_like(level)
    for period in range(past.shape[1]):
        phase = period % profile.shape[1]
        error = np.nan_to_num(past[:, period] - level - profile[:, phase])
        level += level_rate * error
        profile[:, phase] += season_rate * error
        squares += error**2
    count = (~np.isnan(past)).sum(axis=1, dtype=np.float32)
    variance = squares / np.where(count > 1, count - 1, np.nan)
    return level, profile, variance.astype(np.float32)
