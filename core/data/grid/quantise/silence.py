"""Telling a store's days without a customer from the days on which it was shut, or its till was not exported."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from shelfcast.config.frequency import DAY
from shelfcast.data.time.clock import Clock
from shelfcast.data.time.timeline import Ints, Timeline

from .survey import Survey

STORE, TRADING_DAY, LINES = "_store", "_day", "_lines"
_FEWEST_DAYS, _FEWEST_WEEKS, _FEWEST_GAPS = 14, 4, 3
_OFTEN, _VERY_OFTEN = 0.05, 0.3
FEW_LINES = 10
_TOO_UNLIKELY = 0.001
_DAYS_UNTIL_CLOSED, _PERIODS_UNTIL_CLOSED = 28, 3


def closed_stores(traded: pl.DataFrame, days_each: int = 1) -> pl.DataFrame:
    """The `STORE` and last `TRADING_DAY` of those silent for four weeks and three periods of `days_each`."""
    last = traded.group_by(STORE).agg(pl.max(TRADING_DAY))
    silence = max(_DAYS_UNTIL_CLOSED / days_each, _PERIODS_UNTIL_CLOSED)
    return last.filter(pl.max(TRADING_DAY) - pl.col(TRADING_DAY) >= silence).sort(STORE)


def quiet_days(traded: pl.DataFrame, series: pl.DataFrame, stop: int, survey: Survey) -> pl.DataFrame:
    """The open days before `stop` on which it is no surprise that a store has no line.

    `traded` has the `LINES` of each `STORE` and `TRADING_DAY`, and `series` each one's `STORE`.
    """
    first, period = int(traded[TRADING_DAY].to_numpy().min()), survey.config.period
    clock = Clock("1d") if period.sub_daily else survey.clock
    stop = max(stop, int(traded[TRADING_DAY].to_numpy().max()) + 1)
    timeline, schedule = Timeline.build(clock, survey.config.calendar, series, first, stop)
    schedules = dict(series.select(STORE, own=schedule).group_by(STORE).agg(pl.col("own").unique()).rows())
    found = [traded.select(STORE, TRADING_DAY).clear()]
    for store, own_days, own_lines in traded.group_by(STORE).agg(TRADING_DAY, LINES).iter_rows():
        lines = np.zeros(stop - first, dtype=np.int64)
        lines[np.array(own_days) - first] = own_lines
        days = np.flatnonzero(timeline.is_open[schedules.get(store, [])].any(axis=0) | (lines > 0))
        days = days[days >= min(own_days) - first]
        weekdays = days % 7 if period.minutes <= DAY else np.zeros_like(days)
        if len(quiet := days[are_quiet(lines[days], weekdays)]):
            found.append(pl.DataFrame({STORE: store, TRADING_DAY: quiet + first}))
    return pl.concat(found)


def are_quiet(lines: Ints, weekdays: Ints) -> NDArray[np.bool_]:
    """Which of a store's open days have no line by habit, or by chance."""
    quiet = np.zeros(len(lines), dtype=bool)
    if len(lines) < _FEWEST_DAYS or lines.all():
        return quiet
    traded = np.bincount(weekdays, lines > 0)
    day_off = (traded[weekdays] <= 0.1 * traded.max()) & (traded.max() >= _FEWEST_WEEKS)
    quiet[day_off] = lines[day_off] == 0
    quiet[~day_off] = _by_chance(lines[~day_off])
    return quiet


def _by_chance(lines: Ints) -> NDArray[np.bool_]:
    """A gap is chance in a store that often has one, unless it is far longer than such a store's would be.

    Lines come in baskets, so the store's own record of gaps counts beside the Poisson chance of its mean.
    """
    silent = lines == 0
    edges = np.flatnonzero(np.diff(silent, prepend=False, append=False))
    lengths, chance = edges[1::2] - edges[::2], float(np.exp(-lines.mean()))
    starts = len(lengths) / (~silent).sum()
    has_slow_days = np.quantile(lines[~silent], 0.1) <= FEW_LINES
    if len(lengths) >= _FEWEST_GAPS and (has_slow_days or starts >= _VERY_OFTEN):
        chance = max(chance, min(starts, 0.5 ** (1 / np.median(lengths))))
    likely = (chance >= _OFTEN) & (len(lengths) * chance ** (lengths - 1) >= _TOO_UNLIKELY)
    silent[silent] = np.repeat(likely, lengths)
    return silent
