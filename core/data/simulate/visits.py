"""When staff come to count the stock and cut its price."""

from dataclasses import dataclass

import numpy as np

from shelfcast.data.time.timeline import Ints

from .slots import SLOTS, SLOTS_A_DAY, Bools

MOST_REDUCTIONS = 4
_SLOTS_BETWEEN_SCANS = 4


@dataclass(frozen=True)
class AnyTime:
    """One to four visits, spread loosely over what is left of a series' life."""

    chances: tuple[float, float, float, float] = (0.12, 0.28, 0.38, 0.22)
    """Of one, two, three and four."""

    def first(self, random: np.random.Generator, count: int) -> Ints:
        early = random.random(count) < 0.75
        return np.where(early, random.integers(1, 24, count), SLOTS_A_DAY + random.integers(1, 12, count))

    def scans(self, random: np.random.Generator, first: Ints) -> Bools:
        count, slot, scans = len(first), first, np.arange(SLOTS) == first[:, None]
        reductions = random.choice(np.arange(1, MOST_REDUCTIONS + 1), count, p=self.chances)
        for made in range(1, MOST_REDUCTIONS):
            share = random.uniform(0.4, 1.5, count) / np.maximum(reductions - made + 1, 1)
            slot = slot + np.maximum((share * (SLOTS - slot)).astype(int), _SLOTS_BETWEEN_SCANS)
            due = np.flatnonzero((made < reductions) & (slot < SLOTS - 1))
            scans[due, slot[due]] = True
        return scans


@dataclass(frozen=True)
class ByTheClock:
    """Up to four rounds at set times."""

    slots: tuple[int, ...]
    jitter: float = 0.0
    """The deviation from them, in slots."""
    missed: float = 0.0
    """The chance that a round after the first passes a series by."""

    def first(self, random: np.random.Generator, count: int) -> Ints:
        return self._around(self.slots[0], random, count)

    def scans(self, random: np.random.Generator, first: Ints) -> Bools:
        scans: Bools = np.arange(SLOTS) == first[:, None]
        for usual in self.slots[1:]:
            slot = self._around(usual, random, len(first))
            due = np.flatnonzero((random.random(len(first)) >= self.missed) & (slot > first))
            scans[due, slot[due]] = True
        return scans

    def _around(self, slot: int, random: np.random.Generator, count: int) -> Ints:
        opening = slot - slot % SLOTS_A_DAY
        return (
            np.rint(random.normal(slot, self.jitter, count)).astype(np.int64).clip(opening, opening + SLOTS_A_DAY - 1)
        )
