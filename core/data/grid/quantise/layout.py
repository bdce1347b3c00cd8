"""Where rows fall among the open periods."""

from dataclasses import dataclass

import numpy as np

from shelfcast.data.grid.lifetime import end_ticks
from shelfcast.data.time.timeline import Ints, Timeline
from shelfcast.errors import ConfigError

from .rows import Rows
from .survey import LONGEST_CLOSURE


@dataclass(frozen=True)
class Layout:
    """The open periods around a shard's rows, and its origin."""

    rows: Rows
    timeline: Timeline
    schedule: Ints
    origin: int
    opens_again: bool

    @classmethod
    def around(cls, rows: Rows, after: int) -> "Layout":
        """The origin is the first tick, from `after` on, at which any of the series is open."""
        margin = LONGEST_CLOSURE // rows.config.period.minutes + 1
        timeline, schedule = Timeline.build(
            rows.clock, rows.config.calendar, rows.series, rows.survey.ticks[0] - margin, after + margin
        )
        ahead = (ticks := timeline.open_ticks())[ticks >= after]
        return cls(rows, timeline, schedule, int(ahead[0]) if len(ahead) else after, len(ahead) > 0)

    def slot_from(self, series: Ints, tick: Ints | int) -> Ints:
        return self.timeline.slot_from(self.schedule[series], tick)

    def slot_at(self, series: Ints, tick: Ints) -> Ints:
        return self.timeline.slot_at(self.schedule[series], tick)

    def last_stop(self, series: Ints, tick: int) -> Ints:
        """One past each series' last slot before a tick, or before its expiry if that comes first."""
        ends = end_ticks(self.rows.series, self.rows.clock, self.rows.config)
        return self.slot_from(series, np.minimum(ends[series], tick))

    def nearest_slot(self, series: Ints, tick: Ints) -> Ints:
        """The nearest open period that lies before the origin. A tie goes to the earlier one."""
        after = self.slot_from(series, tick)
        has_before = after > self.slot_from(series, self.timeline.first_tick)
        has_after = after < self.slot_from(series, self.origin)
        if (never := ~has_before & ~has_after).any():
            keys = self.rows.series.select(self.rows.config.data.keys).row(int(series[never][0]), named=True)
            raise ConfigError(f"{keys} has sales, but `calendar` never lets it open. Check `calendar.hours`.")
        ticks = self.timeline.ticks
        is_nearer = ticks.take(after, mode="clip") - tick < tick - ticks[after - 1]
        return np.where(has_after & (is_nearer | ~has_before), after, after - 1)
