"""The periods that the charts show."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import polars as pl

from shelfcast.config.frequency import WEEK
from shelfcast.data.large.compacted import FIRST, SINCE
from shelfcast.data.panel import Panel
from shelfcast.data.time.clock import wall_clock
from shelfcast.data.time.events import calendar_events
from shelfcast.data.time.timeline import Ints
from shelfcast.report.facts import Facts
from shelfcast.report.words import clipped, moment

_SHORTEST_HISTORY, _LONGEST_HISTORY = 60, 400


@dataclass(frozen=True)
class Axis:
    """One for all series, so that they can be added up: the last periods in which any was open, then those forecast."""

    panel: Panel
    ticks: Ints
    """From the start of the sales, though only a series that has ended is shown that far back."""
    history: int
    horizon: int

    @classmethod
    def of(cls, facts: Facts) -> Self:
        panel, config = facts.panel, facts.config
        past = (ticks := panel.timeline.open_ticks())[ticks < panel.origin]
        week = int((past >= panel.origin - WEEK // config.period.minutes).sum())
        history = min(len(past), int(np.clip(max(4 * config.horizon, week), _SHORTEST_HISTORY, _LONGEST_HISTORY)))
        ahead = np.unique(ticks_of(facts.forecast_rows["time"].unique(), panel))
        return cls(panel, np.concatenate([past, ahead]), history, len(ahead))

    @property
    def width(self) -> int:
        return self.history + self.horizon

    @property
    def shown(self) -> Ints:
        return self.ticks[-self.width :]

    @property
    def ahead(self) -> Ints:
        return self.ticks[-self.horizon :]

    @cached_property
    def lags(self) -> Ints:
        """By series: how many periods further back its chart lies, as it ended before the others' begins."""
        panel, past = self.panel, self.ticks[: -self.horizon]
        last = np.where(panel.end_tick <= panel.origin, panel.end_tick - 1, panel.last_seen)
        lags = len(past) - np.searchsorted(past, last, side="right")
        ended = ~panel.live & (lags >= self.history) & (last >= self.ticks[0])
        return np.where(ended, np.minimum(lags, len(past) - self.history), 0)

    @cached_property
    def loaded_from(self) -> Ints:
        """By series: before this tick its sales were compacted, and the rows that remain are not its history."""
        panel = self.panel
        if panel.compacted is None:
            return np.full(panel.series.height, self.ticks[0])
        return panel.compacted.of_series(panel.series)[SINCE].fill_null(int(self.ticks[0])).to_numpy()

    def of_series(self, series: Ints) -> Ints:
        """[series, period]: the ticks of their charts. One row stands for all where none of them lags."""
        lags = self.lags[series][:, None]
        return self.ticks[np.arange(-self.width, 0) - lags] if lags.any() else self.shown[None]

    def labels(self, lag: int = 0) -> list[str]:
        starts = self.panel.clock.starts(self.ticks[-self.width - lag :]).tolist()
        return [moment(start, self.panel.config) for start in starts]

    def events(self, lag: int = 0) -> list[str]:
        """For each of `labels`: the names of the calendar's events that touch it."""
        clock, ticks = self.panel.clock, self.ticks[-self.width - lag :]
        first, after = (clock.starts(edge).astype("datetime64[D]").astype(np.int64) for edge in (ticks, ticks + 1))
        after, names = np.maximum(after, first + 1), [list[str]() for _ in ticks]
        years = range(clock.start(int(ticks[0])).year - 1, clock.start(int(ticks[-1])).year + 2)
        for event in calendar_events(self.panel.config.calendar, years).values():
            begun, over = np.searchsorted(event.starts, after), np.searchsorted(event.stops, first, side="right")
            for place in np.flatnonzero((begun > over) & (event.run_up is not None)):
                names[place].append(clipped(event.name, 60))
        return [", ".join(each) for each in names]

    def why_no_last_year(self) -> str:
        """For a chart with nothing to set against its forecast."""
        panel, compacted = self.panel, self.panel.compacted
        first, last = self.ahead[[0, -1]] - panel.config.period.per_year
        oldest = compacted.series[FIRST].min() if compacted else None
        start = min(oldest, int(self.ticks[0])) if isinstance(oldest, int) else int(self.ticks[0])
        if start > last:
            return f"The sales go back only to {moment(panel.clock.start(start), panel.config)}."
        if compacted and compacted.until > first:
            return (
                f"A nightly run loads sales only as far back as its model reads, to "
                f"{moment(panel.clock.start(compacted.until), panel.config)}. The report of a training run has them."
            )
        return "There are no sales from the same periods last year."


def ticks_of(times: pl.Series, panel: Panel) -> Ints:
    """Of wall-clock times or of the input's own labels. A month may be labelled by its last day."""
    naive = replace(panel.clock, timezone=None)
    return wall_clock(times).to_frame("time").select(naive.tick(pl.col("time"))).to_series().to_numpy()
