"""A trial's forecasts from the origins that it was not trained on."""

from dataclasses import dataclass, field
from pathlib import Path

import polars as pl
from safetensors.torch import load_file, save_file

from shelfcast.errors import ShelfcastError
from shelfcast.stored import read_manifest, write_manifest

from .outlook import Outlook
from .study import Study
from .trial import Trial, failure
from .volatility import forecast_volatility


@dataclass(frozen=True)
class Backtest:
    """A model's forecasts from every origin of a study."""

    name: str
    outlook: Outlook | None
    seconds: float = 0.0
    """Spent on training."""
    problem: str | None = None
    volatility: pl.DataFrame = field(default_factory=pl.DataFrame)
    """The martingale diagnostic, where it applies."""

    @classmethod
    def run(cls, study: Study, trial: Trial) -> "Backtest":
        if trial.problem:
            return cls(trial.family, None, trial.seconds, trial.problem)
        try:
            pairs = zip(trial.models, study.requests, strict=True)
            outlook = Outlook.concat([model.outlook(request.source, request.windows) for model, request in pairs])
            if not outlook.is_finite():
                raise ShelfcastError("Its forecasts are not finite.")
            volatility = forecast_volatility(study, trial)
        except Exception as error:
            return cls(trial.family, None, trial.seconds, failure(trial.family, error))
        return cls(trial.family, outlook, trial.seconds, volatility=volatility)

    def save(self, folder: Path) -> None:
        write_manifest(folder / "backtest.json", {"name": self.name, "seconds": self.seconds, "problem": self.problem})
        self.volatility.write_parquet(folder / "volatility.parquet")
        if self.outlook:
            tensors = {name: value.contiguous() for name, value in vars(self.outlook).items()}
            save_file(tensors, folder / "outlook.safetensors")

    @classmethod
    def load(cls, folder: Path) -> "Backtest":
        manifest = read_manifest(folder / "backtest.json")
        outlook = None if manifest["problem"] else Outlook(**load_file(folder / "outlook.safetensors"))
        return cls(outlook=outlook, volatility=pl.read_parquet(folder / "volatility.parquet"), **manifest)
