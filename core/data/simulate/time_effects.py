"""Real effects of time on demand for marked-down stock. Full-price sales show none of them.

Each gives a factor that broadcasts to [N, SLOTS], from the slot [N] of each series' first reduction.
"""

from dataclasses import dataclass

import numpy as np

from shelfcast.data.time.timeline import Ints

from .slots import HOURS, SLOTS, Floats


@dataclass(frozen=True)
class Decay:
    """Stock looks less fresh the longer it has been marked down."""

    half_life: float
    """In slots."""

    def __call__(self, start: Ints) -> Floats:
        return 0.5 ** (np.maximum(np.arange(SLOTS) - start[:, None], 0) / self.half_life)


@dataclass(frozen=True)
class LateRush:
    """Demand climbs by `size` times itself over about the last `slots` before expiry."""

    size: float
    slots: float

    def __call__(self, start: Ints) -> Floats:
        return 1 + self.size * np.exp((np.arange(SLOTS) + 1 - SLOTS) / self.slots)


@dataclass(frozen=True)
class BargainHunters:
    """Every evening, demand is higher by `size` times itself from about `hour` on."""

    size: float
    hour: float

    def __call__(self, start: Ints) -> Floats:
        return 1 + self.size / (1 + np.exp(2 * (self.hour - HOURS)))


TimeEffect = Decay | LateRush | BargainHunters
