"""How every variant of every family is measured: the same backtest, rows and CPU seconds, on one thread."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any
from unittest.mock import patch

import polars as pl
import torch
from harness import LEVELS, Task, panel_of
from torch import Tensor

from shelfcast.evaluation.metrics import pinball
from shelfcast.models.families import implementation
from shelfcast.models.inputs.batch import Batch, Shape
from shelfcast.models.layers.levels import starting_levels
from shelfcast.models.layers.network import Network, NetworkOptions
from shelfcast.models.layers.shortcut import Shortcut
from shelfcast.models.prediction.factory import new_model
from shelfcast.models.selection.scoring import Scorer
from shelfcast.models.selection.study import Study
from shelfcast.models.selection.trial import Trial
from shelfcast.models.training.model import Budget, FitJob, Model
from shelfcast.models.training.neural_model import NeuralModel

SHORTCUT = "the shortcut alone"


class ShortcutAlone(Network):
    """What the five families share, with nothing of any paper."""

    def __init__(self, shape: Shape, options: NetworkOptions) -> None:
        super().__init__(shape, options)
        self.shortcut = Shortcut(shape)

    def forward(self, batch: Batch) -> Tensor:
        return starting_levels(self.shape) + self.shortcut(batch)


@dataclass(frozen=True)
class Variant:
    family: str
    """A family's name, or `SHORTCUT`."""
    options: dict[str, Any] = field(default_factory=dict)

    def model(self, shape: Shape) -> Model:
        if self.family == SHORTCUT:
            return NeuralModel(ShortcutAlone, shape, NetworkOptions())
        return new_model(self.family, shape, implementation(self.family).Options(**self.options))


@contextmanager
def cpu_clock() -> Iterator[None]:
    """Time limits count this process' CPU seconds on one thread, so that other work on the machine changes nothing."""
    import shelfcast.models.training.trainer  # noqa: F401 (or the first fit would pay for Lightning's import)

    torch.set_num_threads(1)
    torch.optim.AdamW([torch.zeros(1)])  # and for torch's compiler
    start = time.time() - time.process_time()
    with patch("time.time", lambda: start + time.process_time()):
        yield


def study_of(task: Task, time_limit: float, seed: int = 0) -> Study:
    """The backtest that `models: auto` would make under a time limit, of the periods before the task's first origin."""
    panel = panel_of(task, {"quantiles": LEVELS, "train": {"time_limit": time_limit, "seed": seed}})
    return Study.design(panel, time.time() + time_limit)


def train(study: Study, variant: Variant, seconds: float, seed: int) -> Trial:
    """The seconds are shared among the study's folds."""
    started, models = time.time(), []
    for fold, horizons in zip(study.folds, study.horizons_by_fold, strict=True):
        models.append(variant.model(horizons.dataset.shape))
        budget = Budget(deadline=time.time() + seconds / len(study.folds))
        models[-1].fit(job := FitJob(variant.family, horizons.dataset, fold.train, budget, seed))
    return Trial(variant.family, models, time.time() - started, job.curve)


def scored_rows(study: Study, trial: Trial) -> pl.DataFrame:
    """The leaderboard's rows: periods, or the totals of intervals."""
    unit = Scorer.intervals if study.panel.config.data.kind == "intervals" else Scorer.periods
    pairs = zip(trial.models, study.horizons_by_fold, strict=True)
    return pl.concat(unit(Scorer(horizons), horizons.predict(model)) for model, horizons in pairs)


def wql(rows: pl.DataFrame) -> float:
    return rows.select(pinball(LEVELS).sum() / pl.col("actual").abs().sum()).item()
