"""The design of a training run: its folds, their scalers, its families and their time."""

import time
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from shelfcast.data.panel import Panel
from shelfcast.evaluation.folds import Fold, make_folds
from shelfcast.stored import read_manifest, write_manifest

from .auto import time_shares
from .encoder import Encoder
from .model import Budget
from .request import Request
from .source import Source

_BACKTEST_SHARE = 0.62
"""Of the time for training; the rest scores the fits and brings the winner up to the newest data."""


@dataclass(frozen=True)
class Study:
    panel: Panel
    folds: list[Fold]
    encoders: list[Encoder]
    """One for each fold, fitted on that fold's training periods."""
    seconds: dict[str, float]
    """The families to train, and each one's time."""
    deadline: float
    """When the final model is due, in seconds since the epoch."""

    @classmethod
    def design(cls, panel: Panel, deadline: float) -> "Study":
        folds = make_folds(panel)
        encoder = Encoder.fit(panel, folds[0].train)
        encoders = [encoder, *(encoder.extended(panel, fold.train) for fold in folds[1:])]
        available = _BACKTEST_SHARE * max(0.0, deadline - time.time())
        seconds = {family: share * available for family, share in time_shares(panel).items()}
        return cls(panel, folds, encoders, seconds, deadline)

    @property
    def families(self) -> tuple[str, ...]:
        return tuple(self.seconds)

    @cached_property
    def requests(self) -> list[Request]:
        """What each fold's fit is asked to forecast."""
        pairs = zip(self.folds, self.encoders, strict=True)
        return [Request(Source(self.panel, encoder), fold.test) for fold, encoder in pairs]

    def budget(self, family: str) -> Budget:
        return Budget.of(self.panel.config, self.seconds[family])

    def save(self, folder: Path) -> None:
        for number, encoder in enumerate(self.encoders):
            encoder.save(folder / f"fold-{number}")
        write_manifest(
            folder / "study.json", {"folds": len(self.encoders), "seconds": self.seconds, "deadline": self.deadline}
        )

    @classmethod
    def load(cls, folder: Path, panel: Panel) -> "Study":
        manifest = read_manifest(folder / "study.json")
        encoders = [Encoder.load(folder / f"fold-{number}") for number in range(manifest["folds"])]
        return cls(panel, make_folds(panel), encoders, manifest["seconds"], manifest["deadline"])
