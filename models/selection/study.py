"""The design of a training run: its folds, their scalers, its families and their time."""

import time
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from shelfcast.data.panel import Panel
from shelfcast.evaluation.folds import Fold, make_folds
from shelfcast.models.inputs.dataset import WindowDataset
from shelfcast.models.inputs.preprocessor import Preprocessor
from shelfcast.models.prediction.horizons import ForecastHorizons
from shelfcast.models.training.model import Budget
from shelfcast.stored import read_manifest, write_manifest

from .auto import spare_folds, time_shares

_BACKTEST_SHARE = 0.62
"""Of the time for training; the rest scores the fits and brings the winner up to the newest data."""
_POOLED_SHARE = 0.4
"""Of that time: the most that a pooled demand model may take before the families share the rest."""


@dataclass(frozen=True)
class Study:
    panel: Panel
    folds: list[Fold]
    preprocessors: list[Preprocessor]
    """One for each fold, fitted on that fold's training periods."""
    seconds: dict[str, float]
    """The families to train, and each one's time."""
    deadline: float
    """When the final model is due, in seconds since the epoch."""

    @classmethod
    def design(cls, panel: Panel, deadline: float) -> "Study":
        folds = make_folds(panel, spare_folds(panel))
        each = _POOLED_SHARE * (deadline - time.time()) / len(folds)
        preprocessor = Preprocessor.fit(panel, folds[0].train, each)
        preprocessors = [preprocessor, *(preprocessor.extended(panel, fold.train, each) for fold in folds[1:])]
        available = _BACKTEST_SHARE * max(0.0, deadline - time.time())
        seconds = {family: share * available for family, share in time_shares(panel).items()}
        return cls(panel, folds, preprocessors, seconds, deadline)

    @property
    def families(self) -> tuple[str, ...]:
        return tuple(self.seconds)

    @cached_property
    def horizons_by_fold(self) -> list[ForecastHorizons]:
        """What each fold's fit is asked to forecast."""
        pairs = zip(self.folds, self.preprocessors, strict=True)
        return [ForecastHorizons(WindowDataset(self.panel, preprocessor), fold.test) for fold, preprocessor in pairs]

    def budget(self, family: str) -> Budget:
        return Budget.of(self.panel.config, self.seconds[family])

    def save(self, folder: Path) -> None:
        for number, preprocessor in enumerate(self.preprocessors):
            preprocessor.save(folder / f"fold-{number}")
        write_manifest(
            folder / "study.json",
            {"folds": len(self.preprocessors), "seconds": self.seconds, "deadline": self.deadline},
        )

    @classmethod
    def load(cls, folder: Path, panel: Panel) -> "Study":
        manifest = read_manifest(folder / "study.json")
        preprocessors = [Preprocessor.load(folder / f"fold-{number}") for number in range(manifest["folds"])]
        return cls(
            panel, make_folds(panel, spare_folds(panel)), preprocessors, manifest["seconds"], manifest["deadline"]
        )
