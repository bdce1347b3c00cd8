"""How time is cut into periods, and how a period is labelled for the user.

The grid runs on the wall clock. When clocks go forward the skipped periods are closed; when they go back,
each repeated period is one cell that holds both passes, so keys and local time always identify one row.
"""

from dataclasses import dataclass
from datetime import date, datetime, timedelta

import numpy as np
import polars as pl
from numpy.typing import NDArray

from shelfcast.config import Config
from shelfcast.config.calendar import WEEKDAYS, minute_of_day
from shelfcast.config.frequency import DAY, WEEK, Frequency

EPOCH = datetime(1970, 1, 1)
_MINUTE = 60_000_000
"""In microseconds."""
_FIRST_MONDAY = 4 * DAY
_SHORTEST_QUARTER_DAYS = 84
_NEARLY_ALL = 0.9
"""The share of rows that settles how periods are labelled, so that a stray row cannot relabel the rest."""


@dataclass(frozen=True)
class Clock:
    """Numbers all periods, open or closed, with consecutive integers called ticks."""

    frequency: str
    offset: int = 0
    """Minutes from the epoch to the start of tick 0; for quarters, months."""
    month_ends: bool = False
    """The input labels a month or a quarter by its last day."""
    dates: bool = False
    """The input has dates, not timestamps."""
    timezone: str | None = None
    """The zone that the input's timestamps carry, if any."""

    @classmethod
    def of(cls, times: pl.Series, config: Config, counts: pl.Series | None = None) -> "Clock":
        """The clock that keeps the input's own labels: its first weekday, month starts or ends, and type.

        `counts` says how many rows have each time.
        """
        period, stamps = config.period, wall_clock(times)
        rows = np.ones(len(times), dtype=np.int64) if counts is None else counts.to_numpy()
        at_month_end = (stamps.dt.day() == stamps.dt.month_end().dt.day()).to_numpy()
        labels_periods = config.data.kind == "periods"
        if period.months:
            offset = _quarter_offset(stamps, at_month_end, rows, config) if period.quarterly else 0
        else:
            offset = _offset(stamps.dt.epoch("s").to_numpy() // 60, rows, config)
        return cls(
            frequency=config.frequency,
            offset=offset,
            month_ends=bool(period.months and labels_periods and rows[at_month_end].sum() >= _NEARLY_ALL * rows.sum()),
            dates=times.dtype == pl.Date and not period.sub_daily,
            timezone=getattr(times.dtype, "time_zone", None),
        )

    @property
    def period(self) -> Frequency:
        return Frequency.parse(self.frequency)

    def tick(self, time: pl.Expr) -> pl.Expr:
        """The period that holds a date or a timestamp."""
        time = time.cast(pl.Datetime("us", self.timezone)).dt.replace_time_zone(None)
        if months := self.period.months:
            return (((time.dt.year() - 1970) * 12 + time.dt.month() - 1).cast(pl.Int64) - self.offset) // months
        return (time.to_physical() - self.offset * _MINUTE) // (self.period.minutes * _MINUTE)

    def tick_at(self, moment: datetime) -> int:
        """The period that holds a wall-clock time."""
        if months := self.period.months:
            return ((moment.year - 1970) * 12 + moment.month - 1 - self.offset) // months
        return ((moment - EPOCH) // timedelta(minutes=1) - self.offset) // self.period.minutes

    def ticks_between(self, first: date, last: date) -> tuple[int, int]:
        """The first period that some dates touch, and the one after the last."""
        start, end = datetime.combine(first, datetime.min.time()), datetime.combine(last, datetime.max.time())
        return self.tick_at(start), self.tick_at(end) + 1

    def starts(self, ticks: NDArray[np.int64]) -> NDArray[np.datetime64]:
        """The wall-clock times at which periods start."""
        if months := self.period.months:
            return (ticks * months + self.offset).astype("datetime64[M]").astype("datetime64[us]")
        return (ticks * self.period.minutes + self.offset).astype("datetime64[m]").astype("datetime64[us]")

    def start(self, tick: int) -> datetime:
        moment: datetime = self.starts(np.array([tick]))[0].item()
        return moment

    def labels(self, ticks: NDArray[np.int64]) -> pl.Series:
        """Periods written as the input writes them."""
        times = pl.Series("time", self.starts(ticks))
        if self.month_ends:
            times = times.dt.offset_by(f"{self.period.months - 1}mo").dt.month_end()
        if self.dates:
            return times.dt.date()
        if self.timezone:
            exact = times.dt.replace_time_zone(self.timezone, ambiguous="earliest", non_existent="null")
            an_hour_on = times.dt.offset_by("1h")
            return exact.fill_null(
                an_hour_on.dt.replace_time_zone(self.timezone, ambiguous="earliest", non_existent="null")
            )
        return times


def _offset(minutes: NDArray[np.int64], rows: NDArray[np.int64], config: Config) -> int:
    """Periods start at opening time or on the first day of the week, moved so as not to cut a row's own period."""
    period, calendar = config.period, config.calendar
    if period.sub_daily:
        usual, step = minute_of_day(calendar.opens), 60
    else:
        weekday = _FIRST_MONDAY + DAY * WEEKDAYS.index(calendar.week_starts or "mon")
        usual, step, minutes = weekday if period.minutes % WEEK == 0 else 0, WEEK, minutes // DAY * DAY
    usual %= period.minutes
    if config.data.kind != "periods":
        return usual
    for length in (period.minutes, step):
        by_phase = np.bincount(minutes % length, weights=rows)
        if period.minutes % length == 0 and by_phase.max() >= _NEARLY_ALL * rows.sum():
            return int(usual + (by_phase.argmax() - usual) % length) % period.minutes
    return usual


def _quarter_offset(stamps: pl.Series, at_month_end: NDArray[np.bool_], rows: NDArray[np.int64], config: Config) -> int:
    """Months from January to a quarter's start: as the config says, or as rows that each name a quarter show."""
    if config.calendar.year_starts:
        return (config.calendar.year_starts - 1) % 3
    days = stamps.to_numpy().astype("datetime64[D]")
    months = days.astype("datetime64[M]")
    for on_edge, after in ((days == months, 0), (at_month_end, 1)):
        by_offset = np.bincount((months.astype(np.int64) + after) % 3, weights=rows * on_edge, minlength=3)
        if by_offset.max() >= _NEARLY_ALL * rows.sum():
            return int(by_offset.argmax())
    # Quarters of 13 weeks drift about a month's edge, and two of them must not fall in one period.
    distinct = np.unique(days)
    if (np.diff(distinct).astype(np.int64) < _SHORTEST_QUARTER_DAYS).any():
        return 0
    numbers = distinct.astype("datetime64[M]").astype(np.int64)
    return min(range(3), key=lambda offset: np.count_nonzero(np.diff((numbers - offset) // 3) != 1))


def wall_clock(times: pl.Series) -> pl.Series:
    """Dates or timestamps as naive local timestamps."""
    if times.dtype == pl.Date:
        return times.cast(pl.Datetime("us"))
    return times.dt.replace_time_zone(None).dt.cast_time_unit("us")
