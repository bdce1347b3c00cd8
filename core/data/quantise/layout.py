"""Where rows fall among the open periods, and how many cells that makes."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from ...config.frequency import DAY
from ...errors import ConfigError, DataError
from ..clock import wall_clock
from ..grid import TICK
from ..lifetime import end_ticks
from ..timeline import Ints, Timeline
from .rows import Rows, rows_count

_LONGEST_CLOSURE = 370 * DAY
_MOST_MINUTES = 150 * 365 * DAY
_STRAY_SHARE = 0.01


@dataclass(frozen=True)
class Layout:
    """The open periods around a set of rows, and the origin."""

    rows: Rows
    timeline: Timeline
    schedule: Ints
    origin: int

    @classmethod
    def around(cls, rows: Rows, after: int) -> "Layout":
        """The origin is the first tick, from `after` on, at which any series is open."""
        period, first = rows.config.period, int(rows.frame[TICK].to_numpy().min())
        if (after - first) * period.minutes > _MOST_MINUTES:
            raise DataError(f"The sales span more than 150 years. {_extremes(rows)} Correct the mistyped year.")
        _refuse_stray_future(rows)
        margin = _LONGEST_CLOSURE // period.minutes + 1
        timeline, schedule = Timeline.build(
            rows.clock, rows.config.calendar, rows.series, first - margin, after + margin
        )
        ahead = (ticks := timeline.open_ticks())[ticks >= after]
        if not len(ahead):
            raise ConfigError("`calendar` has no open period after the newest sales. Check its opening hours.")
        return cls(rows, timeline, schedule, int(ahead[0]))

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

    def check_size(self, cells: int) -> None:
        if cells > (limit := self.rows.config.data.read.max_cells):
            raise DataError(
                f"The grid would have {cells:,} cells, and `data.read.max_cells` is {limit:,}. {_extremes(self.rows)} "
                "Correct a mistyped year, choose a longer `frequency`, or raise the limit."
            )


def after_newest(rows: Rows) -> int:
    """The tick that `as_of` names, or else the one after the newest row."""
    return rows.clock.tick_at(rows.as_of) if rows.as_of else int(rows.frame[TICK].to_numpy().max()) + 1


def _refuse_stray_future(rows: Rows) -> None:
    """A mistyped year would move the origin, and make every other series look discontinued."""
    times = rows.frame.select("time", *filter(None, [rows.config.data.end]))
    for column in times:
        minutes = wall_clock(column.drop_nulls().unique().sort()).dt.epoch("s").to_numpy() // 60
        gaps = np.flatnonzero(np.diff(minutes) > _LONGEST_CLOSURE)
        if not len(gaps):
            continue
        strays = rows.frame.filter(wall_clock(column).dt.epoch("s") // 60 > minutes[gaps[-1]])
        if strays.height <= _STRAY_SHARE * rows.frame.height:
            raise DataError(
                f"The time in {rows_count(strays.height)} is more than a year after all others: {rows.name(strays)}. "
                "Correct the year, or name the origin with --as-of."
            )


def _extremes(rows: Rows) -> str:
    latest = pl.max_horizontal("time", rows.config.data.end or "time")
    first, last = (rows.frame[rows.frame.select(row).item()] for row in (pl.col("time").arg_min(), latest.arg_max()))
    return f"The earliest is {rows.name(first)} and the latest is {rows.name(last)}."
