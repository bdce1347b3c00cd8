"""Boosts a level and an elasticity together: expected sales are anchor x exp(level + elasticity x depth)."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import lightgbm
import numpy as np
from numpy.typing import NDArray

from shelfcast.models.inputs.history import Floats

from .elasticity_range import START_ELASTICITY
from .features import Outcomes

_CAP = 4.0
"""Sales count up to this many times the forecast plus the scale, so that a few freak periods do not steer the trees."""
_ROUNDS_PER_ELASTICITY_TREE = 3


@dataclass
class MeanBoosters:
    """The boosting state. Rows that are not `active` are only watched: they validate, and add no gradient."""

    outcomes: Outcomes
    log_anchor: Floats
    level: lightgbm.Booster
    elasticity: lightgbm.Booster | None
    active: NDArray[np.bool_]

    @classmethod
    def start(
        cls, features: Floats, categories: int, log_anchor: Floats, outcomes: Outcomes, settings: dict[str, Any]
    ) -> "MeanBoosters":
        rows = lightgbm.Dataset(
            features, np.zeros(len(features)), categorical_feature=list(range(categories)), params=settings
        )
        smaller = settings | {"num_leaves": 12, "learning_rate": 1.5 * settings["learning_rate"]}
        elasticity = lightgbm.Booster(smaller, rows) if outcomes.depth.any() else None
        return cls(
            outcomes, log_anchor, lightgbm.Booster(settings, rows), elasticity, np.ones(len(features), dtype=bool)
        )

    def __post_init__(self) -> None:
        self._sales, self._depth = self.outcomes.sales.numpy(), self.outcomes.depth.numpy()
        self._weight = (self.outcomes.weight / self.outcomes.weight.mean()).numpy()
        self._scores = {"level": np.zeros_like(self._sales), "elasticity": np.zeros_like(self._sales)}
        self.rounds = 0

    @property
    def at_reference(self) -> Floats:
        return np.exp((self.log_anchor + self._scores["level"]).clip(-12, 12))

    @property
    def expected(self) -> Floats:
        elasticity = np.minimum(elasticities(self._scores["elasticity"]), self.outcomes.most_elasticity.numpy())
        return self.at_reference * np.exp((self.outcomes.least_lift.numpy() + elasticity * self._depth).clip(max=6))

    def target(self, expected: Floats) -> Floats:
        """A sold-out period says nothing against a forecast above its sales."""
        return np.where(self.outcomes.sold_out.numpy(), np.maximum(self._sales, expected), self._sales)

    def error(self, rows: NDArray[np.bool_]) -> float:
        """Poisson deviance, for each unit of weight."""
        expected = self.expected
        target, expected = np.minimum(self.target(expected), _CAP * (expected + 1))[rows], expected[rows]
        return float(
            np.average(expected - target + target * np.log((target + 1e-9) / expected), weights=self._weight[rows])
        )

    def boost(self, rounds: int, until: float) -> None:
        """Add trees, stopping at the moment `until` if that comes first."""
        for _ in range(rounds):
            if self.elasticity and self.rounds % _ROUNDS_PER_ELASTICITY_TREE == 0:
                self.elasticity.update(fobj=self._objective("elasticity", self._depth))
            self.level.update(fobj=self._objective("level", 1.0))
            self.rounds += 1
            if time.time() > until:
                return

    def _objective(self, part: str, slope: Floats | float) -> Callable[[Any, Any], tuple[Floats, Floats]]:
        def gradient_and_curvature(scores: NDArray[np.float64], _: lightgbm.Dataset) -> tuple[Floats, Floats]:
            self._scores[part] = scores.astype(np.float32)
            expected, weight = self.expected, self._weight * self.active
            target = np.minimum(self.target(expected), _CAP * (expected + 1))
            return weight * slope * (expected - target), weight * slope**2 * (expected + target) / 2

        return gradient_and_curvature


def elasticities(scores: Floats) -> Floats:
    return np.maximum(START_ELASTICITY + scores, 0)
