"""Guessing which columns tell the time, and how long a period is."""

from dataclasses import dataclass

import polars as pl

from shelfcast.config.frequency import DAY, WEEK
from shelfcast.errors import DataError
from shelfcast.reading.moments import naive

from . import words
from .words import says


@dataclass(frozen=True)
class Timing:
    columns: tuple[str, ...]
    """The time column, or a date and a time of day."""
    end: str | None
    expires: str | None
    moments: pl.Series
    """Each row's wall-clock time."""

    @property
    def step(self) -> int:
        """The usual number of minutes from one time to the next."""
        gaps = self.moments.drop_nulls().unique().sort().diff().drop_nulls().dt.total_minutes()
        return min(gaps.mode(), default=DAY)

    @property
    def irregular(self) -> bool:
        """Whether the times are those of events, not of periods."""
        minutes = self.moments.drop_nulls().dt.epoch("s").unique() / 60
        return self.step < 5 or (self.step < DAY and (minutes % 5).n_unique() > 1)

    def frequency(self) -> str:
        step = self.step
        if step > 31 * DAY:
            raise DataError(f"The dates in '{self.columns[0]}' are over a month apart. Export monthly or finer sales.")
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


def guess_timing(frame: pl.DataFrame) -> Timing:
    dated = [name for name, dtype in frame.schema.items() if dtype in (pl.Date, pl.Datetime)]
    time = max(
        dated,
        key=lambda name: (
            not says(name, f"{words.END} {words.EXPIRY}"),
            frame[name].null_count() < frame.height / 2,
            says(name, words.TIME),
            frame[name].n_unique(),
        ),
    )
    others = [name for name in dated if name != time]
    expires = next((name for name in others if says(name, words.EXPIRY)), None)
    moments = naive(frame[time])
    ends = (name for name in others if says(name, words.END) and name != expires)
    end = next((name for name in ends if _lengths_vary(moments, naive(frame[name]))), None)
    clocks = [name for name, dtype in frame.schema.items() if dtype == pl.Duration]
    if clocks and not end and (moments == moments.dt.truncate("1d")).all():
        return Timing((time, clocks[0]), None, expires, moments + frame[clocks[0]])
    return Timing((time,), end, expires, moments)


def _lengths_vary(starts: pl.Series, ends: pl.Series) -> bool:
    """Rows that are all a week or a month long are periods, even if they state their ends."""
    lengths = (ends - starts).drop_nulls().dt.total_minutes()
    return lengths.n_unique() > 1 and not lengths.is_between(27 * DAY, 31 * DAY).all()
