"""How staff choose the next discount."""

from dataclasses import dataclass

import numpy as np

from shelfcast.data.time.timeline import Ints

from .slots import SLOTS, Floats
from .visits import MOST_REDUCTIONS

_DISCOUNT_STEP, _DEEPEST = 0.05, 0.9


@dataclass(frozen=True)
class Visit:
    """What staff find on one visit to each of N series."""

    number: int
    """1 for the first reduction."""
    slot: Ints
    discount: Floats
    share_left: Floats
    cover: Floats
    """The opening stock, over what usually sells."""
    luck: Floats


@dataclass(frozen=True)
class OnStockLeft:
    """Deeper on stock that usually sells slowly and on stock that has not moved, and varied by whim."""

    whim: float = 0.09
    hunch: float = 0.0
    """Staff sense a series' luck, which no record shows: each cut is deeper by this much times minus its logarithm."""
    first: float = 0.25
    """The usual first discount."""

    def __call__(self, visit: Visit, random: np.random.Generator) -> Floats:
        whim = random.normal(0, self.whim, len(visit.slot)) - self.hunch * np.log(visit.luck)
        if visit.number == 1:
            cut = np.clip(self.first + 0.07 * np.log(visit.cover) + whim, 0.1, 0.6)
        else:
            cut = np.clip(0.08 + 0.2 * visit.share_left + whim, 0.05, 0.5)
        deepest = _DEEPEST - _DISCOUNT_STEP * (MOST_REDUCTIONS - visit.number)
        discount: Floats = np.minimum(np.round((visit.discount + cut) / _DISCOUNT_STEP) * _DISCOUNT_STEP, deepest)
        return discount


@dataclass(frozen=True)
class RoundDiscounts:
    """One of a few labels: the first early on, and nearly always the last near expiry. A visit may change nothing."""

    labels: tuple[float, ...]
    whim: float = 0.1

    def __call__(self, visit: Visit, random: np.random.Generator) -> Floats:
        labels = np.array(self.labels)
        wanted = np.interp(visit.slot, [0.25 * SLOTS, 0.8 * SLOTS], labels[[0, -1]])
        wanted = wanted + random.normal(0, self.whim, len(wanted))
        discount: Floats = np.maximum(labels[np.abs(wanted[:, None] - labels).argmin(axis=1)], visit.discount)
        return discount


@dataclass(frozen=True)
class FixedLadder:
    """The same discounts in the same order, whatever has sold."""

    discounts: tuple[float, ...]

    def __call__(self, visit: Visit, random: np.random.Generator) -> Floats:
        return np.full(len(visit.slot), self.discounts[min(visit.number, len(self.discounts)) - 1])
