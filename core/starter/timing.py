"""Guessing which columns tell the time, and how long a period is."""

from dataclasses import dataclass, replace

import polars as pl

from shelfcast.config.frequency import DAY, WEEK
from shelfcast.errors import DataError
from shelfcast.reading.moments import naive

from . import words
from .choices import Ranking
from .kinds import blank_share
from .systems import System, present
from .words import says, words_of

_NEARLY_ALL = 0.9
_MONTH, _QUARTER = (27 * DAY, 31 * DAY), (84 * DAY, 98 * DAY)
"""The fewest and the most minutes in one."""


@dataclass(frozen=True)
class Timing:
    columns: tuple[str, ...]
    """The time column, or a date and a time of day, or the parts of a date."""
    end: str | None
    expires: str | None
    moments: pl.Series
    """Each row's wall-clock time."""

    def of(self, frame: pl.DataFrame) -> "Timing":
        """The same columns, for other rows."""
        return replace(self, moments=_moments(frame, self.columns))

    @property
    def step(self) -> int:
        """The usual number of minutes from one time to the next. Dates that keep no rhythm are a day apart."""
        gaps = self.moments.drop_nulls().unique().sort().diff().drop_nulls().dt.total_minutes()
        step = min(gaps.mode(), default=DAY)
        if step <= DAY or (gaps % step == 0).sum() >= _NEARLY_ALL * len(gaps):
            return step
        return step if (gaps >= 27 * DAY).sum() >= _NEARLY_ALL * len(gaps) else DAY

    @property
    def irregular(self) -> bool:
        """Whether the times are those of events, not of periods."""
        minutes = self.moments.drop_nulls().dt.epoch("s").unique() / 60
        return self.step < 5 or (self.step < DAY and (minutes % 5).n_unique() > 1)

    def frequency(self) -> str:
        step = self.step
        if _QUARTER[0] <= step <= _QUARTER[1]:
            return "1q"
        if step > 31 * DAY:
            raise DataError(
                f"The dates in '{self.columns[0]}' are over a month apart, and are not quarters. "
                "Export quarterly, monthly or finer sales."
            )
        if step >= 28 * DAY and (self.moments.dt.weekday().n_unique() > 1 or step > 28 * DAY):
            return "1mo"
        if step >= DAY:
            return f"{step // WEEK}w" if step % WEEK == 0 else f"{step // DAY}d"
        step = next(minutes for minutes in range(max(step, 30), DAY + 1) if DAY % minutes == 0)
        return f"{step}m" if step % 60 else f"{step // 60}h"

    def hours(self, step: int) -> tuple[str, str] | None:
        """The opening hours that the rows show, in whole steps, unless they run round the clock."""
        times = self.moments.drop_nulls().unique()
        steps = (times - times.dt.truncate("1d")).dt.total_minutes() // step
        opens, closes = min(steps) * step, (max(steps) + 1) * step
        if closes - opens >= DAY or times.dt.date().n_unique() < 2:
            return None
        return "{:02}:{:02}".format(*divmod(opens, 60)), "{:02}:{:02}".format(*divmod(closes, 60))


def rank_times(frame: pl.DataFrame, system: System) -> Ranking:
    """The time of the sale is named so, is on every line, and is never after the order's other dates."""
    dated = [name for name, dtype in frame.schema.items() if dtype in (pl.Date, pl.Datetime) and frame[name].count()]
    days, known = {name: naive(frame[name]).dt.date() for name in dated}, present(system.time, dated)[:1]
    most = max((each.n_unique() for each in days.values()), default=0)
    fine = [name for name in dated if days[name].n_unique() >= 0.3 * most]

    def merit(name: str) -> float:
        points = 20.0 * (name in known) + says(name, words.TIME) + 2 * says(name, words.SALE_TIME)
        points -= 6 * says(name, words.OTHER_TIME, words.END, words.EXPIRY) + 5 * (name not in fine)
        points -= 2.5 * any(_follows(days[name], days[other]) for other in fine if not says(other, words.OTHER_TIME))
        return points - 8 * blank_share(frame[name]) + 0.5 * frame[name].n_unique() / frame.height

    return Ranking({name: merit(name) for name in dated})


def _follows(days: pl.Series, others: pl.Series) -> bool:
    """Whether some dates are never before the others, and often a little after."""
    delay = (days - others).dt.total_days().drop_nulls()
    return (delay < 0).sum() <= 0.01 * len(delay) and delay.is_between(1, 60).sum() > 0.2 * len(delay)


def timing_by(frame: pl.DataFrame, columns: tuple[str, ...], intervals: bool) -> Timing:
    """With the end, the expiry and the time of day that go with a time column."""
    time = columns[0]
    others = [name for name, dtype in frame.schema.items() if dtype in (pl.Date, pl.Datetime) and name != time]
    expires = next((name for name in others if says(name, words.EXPIRY)), None)
    moments = naive(frame[time])
    ends = (name for name in others if intervals and says(name, words.END) and name != expires)
    end = next((name for name in ends if _lengths_vary(moments, naive(frame[name]))), None)
    clocks = [
        column.name
        for column in frame
        if column.dtype == pl.Duration and column.n_unique() > 1 and column.null_count() <= moments.null_count()
        if not says(column.name, words.OTHER_TIME, words.END, "duration wait prep")
    ]
    if clocks and not columns[1:] and not end and (moments == moments.dt.truncate("1d")).all():
        columns = time, max(clocks, key=lambda name: len({*words_of(name)} & {*words_of(time)}))
    return Timing(columns, end, expires, _moments(frame, columns))


def _moments(frame: pl.DataFrame, columns: tuple[str, ...]) -> pl.Series:
    moments, last = naive(frame[columns[0]]), frame[columns[-1]]
    return moments.dt.truncate("1d") + last if last.dtype == pl.Duration else moments


def _lengths_vary(starts: pl.Series, ends: pl.Series) -> bool:
    """Rows that are all a week, a month or a quarter long are periods, even if they state their ends."""
    lengths = (ends - starts).drop_nulls().dt.total_minutes()
    return lengths.n_unique() > 1 and not any(lengths.is_between(*span).all() for span in (_MONTH, _QUARTER))
