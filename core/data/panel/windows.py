"""Naming what to forecast from, and which periods a model may learn from."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from shelfcast.data.time.timeline import Ints

from .panel import Panel

ABSENT = -1
"""Stands for a series in an empty place of a group. Its window is all padding."""


@dataclass(frozen=True)
class Windows:
    """Pairs of a series and an origin: the tick of the first period to forecast."""

    series: Ints
    tick: Ints
    cold: NDArray[np.bool_] | None = None
    """Windows whose history is hidden, to train the forecast for a new product."""
    age: Ints | None = None
    """The latest periods that each cold window still sees, as a product some days after its launch. Default: none."""

    def __len__(self) -> int:
        return len(self.series)

    def __getitem__(self, index: slice | Ints | NDArray[np.bool_]) -> "Windows":
        cold = None if self.cold is None else self.cold[index]
        age = None if self.age is None else self.age[index]
        return Windows(self.series[index], self.tick[index], cold, age)

    def batches(self, size: int) -> Iterator["Windows"]:
        return (self[start : start + size] for start in range(0, len(self), size))

    @classmethod
    def concat(cls, parts: "list[Windows]") -> "Windows":
        series, tick = np.concatenate([part.series for part in parts]), np.concatenate([part.tick for part in parts])
        if all(part.cold is None for part in parts):
            return cls(series, tick)
        cold = np.concatenate([np.zeros(len(part), bool) if part.cold is None else part.cold for part in parts])
        age = np.concatenate([np.zeros(len(part), np.int64) if part.age is None else part.age for part in parts])
        return cls(series, tick, cold, age)


@dataclass(frozen=True)
class Span:
    """For each series, the ticks `since <= tick < until` whose targets may be used."""

    since: Ints
    until: Ints

    @classmethod
    def before(cls, panel: Panel, cutoff: int) -> "Span":
        """Everything before a cut-off, or the sliding window that the config asks for."""
        since = panel.timeline.first_tick
        if window := panel.config.backtest.window:
            since = int(np.append(since, (ticks := panel.timeline.open_ticks())[ticks < cutoff])[-window:][0])
        return cls(np.full(panel.series.height, since), np.full(panel.series.height, cutoff))

    def only(self, series: NDArray[np.bool_]) -> "Span":
        return Span(self.since, np.where(series, self.until, self.since))

    def row_range(self, panel: Panel) -> tuple[Ints, Ints]:
        """Each series' first row and one past its last. An interval that a bound cuts is left out."""
        start, stop = (panel.row_from(panel.everyone, tick) for tick in (self.since, self.until))
        first, after = panel.interval_around(start)
        start = np.where(first == start, start, after)
        return start, np.maximum(start, panel.interval_around(stop)[0])
