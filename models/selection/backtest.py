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
from .volatility import consecutive_horizons, volatility_of

_FILES = {"prediction": "prediction.safetensors", "consecutive": "consecutive.safetensors"}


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
    consecutive: Prediction | None = None
    """The forecasts that it was measured on, from which an ensemble's is."""

    @classmethod
    def run(cls, study: Study, trial: Trial) -> "Backtest":
        if trial.problem:
            return cls(trial.family, None, trial.seconds, trial.problem)
        try:
            pairs = zip(trial.models, study.horizons_by_fold, strict=True)
            prediction = Prediction.concat([horizons.predict(model) for model, horizons in pairs])
            if not prediction.is_finite():
                raise ShelfcastError("Its forecasts are not finite.")
            in_a_row = consecutive_horizons(study)
            consecutive = in_a_row.predict(trial.models[0]) if in_a_row else None
            volatility = volatility_of(in_a_row, consecutive)
        except Exception as error:
            return cls(trial.family, None, trial.seconds, failure(trial.family, error))
        return cls(trial.family, prediction, trial.seconds, volatility=volatility, consecutive=consecutive)

    def save(self, folder: Path) -> None:
        write_manifest(folder / "backtest.json", {"name": self.name, "seconds": self.seconds, "problem": self.problem})
        self.volatility.write_parquet(folder / "volatility.parquet")
        for part, file in _FILES.items():
            if prediction := getattr(self, part):
                save_file({name: value.contiguous() for name, value in vars(prediction).items()}, folder / file)

    @classmethod
    def load(cls, folder: Path) -> "Backtest":
        manifest = read_manifest(folder / "backtest.json")
        prediction, consecutive = (
            Prediction(**load_file(folder / file)) if (folder / file).exists() else None for file in _FILES.values()
        )
        volatility = pl.read_parquet(folder / "volatility.parquet")
        return cls(prediction=prediction, volatility=volatility, consecutive=consecutive, **manifest)
