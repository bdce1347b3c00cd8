"""One family's part in a study: its fit for each fold. A failure is recorded, and stops no other family."""

import logging
import time
from dataclasses import dataclass, field
from pathlib import Path

from shelfcast.errors import ConfigError, ShelfcastError
from shelfcast.models.families import options_for
from shelfcast.models.layers.network import NetworkOptions
from shelfcast.models.prediction.factory import new_model, why_unsuited
from shelfcast.models.prediction.stored_model import load_model, save_model
from shelfcast.models.training.model import FitJob, Model, best_validation_loss
from shelfcast.stored import read_manifest, write_manifest

from .search import search
from .study import Study

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Trial:
    family: str
    models: list[Model] = field(default_factory=list)
    """One for each fold; none if there was a problem."""
    seconds: float = 0.0
    curve: list[dict[str, float]] = field(default_factory=list)
    problem: str | None = None
    """Starts with `skipped:` or `failed:`."""
    device: str | None = None
    """What it was trained on."""
    device_problem: str | None = None
    validation_losses: list[float | None] = field(default_factory=list)
    """The best in each fold."""

    @classmethod
    def run(
        cls, study: Study, family: str, checkpoints: Path | None = None, pace_setter: "Trial | None" = None
    ) -> "Trial":
        """`pace_setter` is the trial of the family that `auto.pace_setter` names for this one, if it names one."""
        config, started = study.panel.config, time.time()
        if family not in study.families:
            return cls(family, problem="skipped: not chosen for this data and time limit")
        if reason := why_unsuited(family, config):
            return cls(family, problem=f"skipped: {reason}")
        options, budget = options_for(family, config), study.budget(family)
        models, losses = [], []
        to_beat = dict(enumerate(pace_setter.validation_losses if pace_setter else ()))
        try:
            if config.train.search and isinstance(options, NetworkOptions):
                options = search(family, options, study, budget)
            for number, (fold, horizons) in enumerate(zip(study.folds, study.horizons_by_fold, strict=True)):
                folder = checkpoints / f"fold-{number}" if checkpoints else None
                part = budget.share(1 / (len(study.folds) - number))
                job = FitJob(family, horizons.dataset, fold.train, part, config.train.seed, folder, to_beat.get(number))
                models.append(new_model(family, horizons.dataset.shape, options))
                models[-1].fit(job)
                losses.append(best_validation_loss(job.curve))
        except ConfigError:
            raise
        except Exception as error:
            return cls(family, seconds=time.time() - started, problem=failure(family, error))
        device = models[-1].trained_on
        return cls(family, models, time.time() - started, job.curve, None, str(device), device.problem, losses)

    def save(self, folder: Path) -> None:
        for number, model in enumerate(self.models):
            save_model(self.family, model, folder / f"fold-{number}")
        write_manifest(folder / "trial.json", {name: value for name, value in vars(self).items() if name != "models"})

    @classmethod
    def load(cls, folder: Path, study: Study) -> "Trial":
        manifest = read_manifest(folder / "trial.json")
        horizons_by_fold = [] if manifest["problem"] else study.horizons_by_fold
        models = [
            load_model(folder / f"fold-{number}", horizons.dataset.shape)
            for number, horizons in enumerate(horizons_by_fold)
        ]
        return cls(models=models, **manifest)


def failure(family: str, error: Exception) -> str:
    logger.debug("%s failed", family, exc_info=error)
    return f"failed: {error}" if isinstance(error, ShelfcastError) else f"failed: {type(error).__name__}: {error}"
