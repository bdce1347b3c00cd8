"""Which periods are open, for each set of opening hours."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl
from numpy.typing import NDArray

from shelfcast.config.calendar import WEEKDAYS, CalendarConfig, HoursRule, minute_of_day
from shelfcast.config.frequency import DAY

from .clock import Clock

Ints = NDArray[np.int64]


@dataclass(frozen=True)
class Timeline:
    """The open periods between two ticks. Series with the same opening hours share a schedule.

    A slot is an open period of one schedule. Slots are numbered schedule after schedule, so within a
    schedule consecutive slots are consecutive open periods, and a window is a range of slots.
    """

    clock: Clock
    first_tick: int
    is_open: NDArray[np.bool_]  # [schedule, tick - first_tick]

    @classmethod
    def build(
        cls, clock: Clock, calendar: CalendarConfig, series: pl.DataFrame, first_tick: int, stop_tick: int
    ) -> tuple["Timeline", Ints]:
        """The timeline for `first_tick <= tick < stop_tick`, and the schedule of each row of `series`."""
        applies = np.ones((series.height, len(calendar.hours) + 1), dtype=bool)
        for place, rule in enumerate(calendar.hours):
            for column, values in rule.where.items():
                applies[:, place] &= series[column].cast(pl.String).is_in(values).fill_null(False).to_numpy()
        rule_sets, schedule = np.unique(applies, axis=0, return_inverse=True)
        ticks = np.arange(first_tick, stop_tick)
        is_open = [
            _open_periods(
                clock, calendar, [rule for rule, used in zip(calendar.hours, rules, strict=False) if used], ticks
            )
            for rules in rule_sets
        ]
        return cls(clock, first_tick, np.stack(is_open)), schedule.astype(np.int64)

    @cached_property
    def ticks(self) -> Ints:
        """The tick of each slot."""
        return np.nonzero(self.is_open)[1] + self.first_tick

    @cached_property
    def _slots_before(self) -> Ints:
        return np.concatenate([[0], np.cumsum(self.is_open)])

    @cached_property
    def _slots(self) -> Ints:
        """[schedule, tick], with a column of -1 on either side."""
        slots = np.where(self.is_open, self._slots_before[:-1].reshape(self.is_open.shape), -1)
        return np.pad(slots, ((0, 0), (1, 1)), constant_values=-1)

    def slot_from(self, schedule: Ints, tick: Ints | int) -> Ints:
        """The first slot at or after a tick; one past the schedule's last slot when there is none."""
        width = self.is_open.shape[1]
        return self._slots_before[schedule * width + np.clip(tick - self.first_tick, 0, width)]

    def slot_at(self, schedule: Ints, tick: Ints | int) -> Ints:
        """The slot of a tick, or -1 where that period is closed or outside the timeline."""
        width = self.is_open.shape[1]
        return self._slots.take(schedule * (width + 2) + np.clip(tick - (self.first_tick - 1), 0, width + 1))

    def open_ticks(self) -> Ints:
        """The ticks at which any schedule is open."""
        return np.flatnonzero(self.is_open.any(axis=0)) + self.first_tick


def _open_periods(clock: Clock, calendar: CalendarConfig, rules: list[HoursRule], ticks: Ints) -> NDArray[np.bool_]:
    """A period is open if any part of it is."""
    starts, stops = (clock.starts(edge).astype("datetime64[m]").astype(np.int64) for edge in (ticks, ticks + 1))
    days = np.arange(starts[0] // DAY - 1, stops[-1] // DAY + 1)
    opens, closes = _daily_hours(calendar, rules, days)
    if not clock.period.sub_daily:
        closes = np.minimum(closes, DAY)  # a trading day keeps its date when it runs past midnight
    trading = closes > opens
    opens, closes = (days * DAY + opens)[trading], (days * DAY + closes)[trading]
    is_open = np.searchsorted(opens, stops) > np.searchsorted(np.maximum.accumulate(closes), starts, side="right")
    if clock.period.sub_daily and (timezone := calendar.timezone or clock.timezone):
        is_open &= _exists(starts, timezone) | _exists(stops - 1, timezone)
    return is_open


def _daily_hours(calendar: CalendarConfig, rules: list[HoursRule], days: Ints) -> tuple[Ints, Ints]:
    """Minutes after midnight at which each day opens and closes. They are equal on a closed day."""
    opens = np.full(len(days), minute_of_day(calendar.opens))
    closes = np.full(len(days), minute_of_day(calendar.closes))
    closed = np.zeros(len(days), dtype=bool)
    dates = days.astype("datetime64[D]")
    for rule in rules:
        applies = np.ones(len(days), dtype=bool)
        if rule.days:
            applies &= np.isin((days + 3) % 7, [WEEKDAYS.index(day) for day in rule.days])
        if rule.dates:
            applies &= np.isin(dates, np.array(rule.dates, dtype="datetime64[D]"))
        closed[applies] = rule.closed
        if rule.opens:
            opens[applies] = minute_of_day(rule.opens)
        if rule.closes:
            closes[applies] = minute_of_day(rule.closes)
    closed |= np.isin(dates, np.array(calendar.closed_dates, dtype="datetime64[D]"))
    return opens, np.where(closed, opens, np.where(closes <= opens, closes + DAY, closes))


def _exists(minutes: Ints, timezone: str) -> NDArray[np.bool_]:
    times = pl.Series(minutes.astype("datetime64[m]").astype("datetime64[us]"))
    return times.dt.replace_time_zone(timezone, ambiguous="earliest", non_existent="null").is_not_null().to_numpy()
