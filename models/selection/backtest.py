"""A trial's forecasts from the origins that it was not trained on."""

from dataclasses import dataclass, field
from pathlib import Path

import polars as pl
from safetensors.torch import load_file, save_file

from shelfcast.errors import ShelfcastError
from shelfcast.models.layers.prediction import Prediction
from shelfcast.stored import read_manifest, write_manifest

from .study import Study
from .trial import Trial, failure
from .volatility import forecast_volatility


@dataclass(frozen=True)
class Backtest:
    """A model's forecasts from every origin of a study."""

    name: str
    prediction: Prediction | None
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
            pairs = zip(trial.models, study.horizons_by_fold, strict=True)
            prediction = Prediction.concat([horizons.predict(model) for model, horizons in pairs])
            if not prediction.is_finite():
                raise ShelfcastError("Its forecasts are not finite.")
            volatility = forecast_volatility(study, trial)
        except Exception as error:
            return cls(trial.family, None, trial.seconds, failure(trial.family, error))
        return cls(trial.family, prediction, trial.seconds, volatility=volatility)

    def save(self, folder: Path) -> None:
        write_manifest(folder / "backtest.json", {"name": self.name, "seconds": self.seconds, "problem": self.problem})
        self.volatility.write_parquet(folder / "volatility.parquet")
        if self.prediction:
            tensors = {name: value.contiguous() for name, value in vars(self.prediction).items()}
            save_file(tensors, folder / "prediction.safetensors")

    @classmethod
    def load(cls, folder: Path) -> "Backtest":
        manifest = read_manifest(folder / "backtest.json")
        prediction = None if manifest["problem"] else Prediction(**load_file(folder / "prediction.safetensors"))
        return cls(prediction=prediction, volatility=pl.read_parquet(folder / "volatility.parquet"), **manifest)
