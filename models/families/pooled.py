"""The pooled demand model's own forecast, with no network to correct it."""

from pathlib import Path
from typing import Self

from shelfcast.config import Config
from shelfcast.data.panel.windows import Windows
from shelfcast.models.inputs.dataset import WindowDataset
from shelfcast.models.layers.prediction import Prediction
from shelfcast.models.training.model import FitJob, Model

_AT_ONCE = 2048


class Pooled(Model):
    update_cost = 0.0

    @classmethod
    def why_unsuited(cls, config: Config) -> str | None:
        return None if config.pools_demand else "it needs intervals or a stock cap, and a monotone price"

    def fit(self, job: FitJob, earlier: Self | None = None) -> None:
        """It is fitted with the preprocessor, since every family takes its price response."""

    def save(self, folder: Path) -> None:
        """It is stored with the preprocessor."""

    def restore(self, folder: Path) -> None:
        """It is opened with the preprocessor."""

    def predict(self, dataset: WindowDataset, windows: Windows) -> Prediction:
        parts = (dataset.baseline(dataset.history.locate(part)) for part in windows.batches(_AT_ONCE))
        return Prediction.concat([Prediction(each.mean[..., None][..., :0], **vars(each)) for each in parts])
