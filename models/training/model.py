"""The interface that every family meets."""

import time
from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, ClassVar, Self

from shelfcast.config import Config, Section
from shelfcast.data.large.compacted import Reach
from shelfcast.data.panel.windows import Span, Windows
from shelfcast.data.time.timeline import Ints
from shelfcast.models.inputs.batch import Shape
from shelfcast.models.inputs.dataset import WindowDataset
from shelfcast.models.inputs.preprocessor import Preprocessor
from shelfcast.models.layers.network import Explanation
from shelfcast.models.layers.prediction import Prediction

from .device import Device

TIME_TO_SPARE = 1.3
"""A further copy is begun only with this many times the time that it should take."""


@dataclass(frozen=True)
class Budget:
    """A moment to finish by, or else a number of steps."""

    deadline: float | None = None
    steps: int | None = None

    @classmethod
    def of(cls, config: Config, seconds: float) -> "Budget":
        return cls(steps=config.train.steps) if config.train.steps else cls(deadline=time.time() + seconds)

    @property
    def seconds(self) -> float:
        return float("inf") if self.deadline is None else max(0.0, self.deadline - time.time())

    def share(self, fraction: float) -> "Budget":
        """A part of the time that is left. A step count is not shared: it is for each fit."""
        return self if self.deadline is None else replace(self, deadline=time.time() + fraction * self.seconds)


@dataclass(frozen=True)
class FitJob:
    """One fit: the data, the periods to learn from, and the effort to spend."""

    name: str
    dataset: WindowDataset
    span: Span
    budget: Budget
    seed: int
    checkpoint: Path | None = None
    """A folder in which training keeps its progress, and from which it resumes."""
    to_beat: float | None = None
    """A rival's `Validation.common_loss` in the same span, if a fit that falls far behind it should be cut short."""
    curve: list[dict[str, float]] = field(default_factory=list)
    """Training appends a `step`, with its `train_loss` and perhaps `validation_loss`."""


def best_validation_loss(curve: list[dict[str, float]]) -> float | None:
    return min((point["validation_loss"] for point in curve if "validation_loss" in point), default=None)


class Model(ABC):
    """A family's fitted state. Neural families implement `Network` instead, and share `NeuralModel`."""

    Options: ClassVar[type[Section]] = Section
    models_counts: ClassVar[bool] = True
    """It gives the count distribution that intervals and stock caps need."""
    sees_ordinary_sales: ClassVar[bool] = True
    """It forecasts ordinary days, and the effects of events are applied afterwards."""
    update_cost: ClassVar[float] = 1.0
    """The time that it needs to catch up with newer data, against a network's."""
    trained_on: Device = Device()
    """Known only in the process that fitted it."""

    def __init__(self, shape: Shape, options: Any) -> None:
        self.shape, self.options = shape, options

    @classmethod
    def why_unsuited(cls, config: Config) -> str | None:
        if config.data.counts and not cls.models_counts:
            return "it has no count distribution, which intervals and stock caps need"
        return None

    @abstractmethod
    def fit(self, job: FitJob, earlier: Self | None = None) -> None:
        """Learn from the job's span. `earlier` is a fit on older data, whose vocabularies this shape extends."""

    @abstractmethod
    def predict(self, dataset: WindowDataset, windows: Windows) -> Prediction: ...

    @abstractmethod
    def save(self, folder: Path) -> None: ...

    @abstractmethod
    def restore(self, folder: Path) -> None: ...

    def can_add_copy(self, seconds: float) -> bool:
        """Whether it could be averaged with one more fit from another seed, in that time."""
        return False

    def add_copy(self, job: FitJob) -> None:
        raise NotImplementedError

    @property
    def is_barely_trained(self) -> bool:
        return False

    def reach(self, config: Config, preprocessor: Preprocessor) -> Reach:
        """How far back it reads, if that may be further than `WindowDataset.inputs` does."""
        return Reach(0, 0)

    def companions(self, dataset: WindowDataset, series: Ints) -> Ints:
        """The series whose rows it needs in order to forecast these. The dataset need have no rows."""
        return series

    def explain(self, dataset: WindowDataset, windows: Windows) -> dict[str, Explanation]:
        return {}
