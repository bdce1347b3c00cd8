"""Judging a series that has had no row for a while, by its own rate and season."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from shelfcast.config import Config
from shelfcast.config.frequency import WEEK
from shelfcast.data.large.compacted import CELLS, FIRST, LAST
from shelfcast.data.time.timeline import Ints

from .activity import activity, block_ticks
from .chance import chance_of_none
from .grid import NEVER, SERIES, Grid

Flags = NDArray[np.bool_]

_QUIET_WEEKS, _QUIET_WEEKS_IF_ONLY_SALES_HAVE_ROWS = 4, 13
_MOST_QUIET_YEARS = 2
_TOO_UNLIKELY, _TOO_UNLIKELY_SINCE_A_PAUSE, _FEWEST_SINCE_A_PAUSE = 0.001, 0.05, 3
_WEEKS_PAST_LONGEST_PAUSE = 13
_WEEKS_A_SEASON_MOVES = 5
_OFF_SEASON_RATE, _SHORTEST_OFF_SEASON = 0.2, 13
_LONGEST_SEASON, _LONGEST_SEASON_OF_UNSEEN_START = 30, 13
"""In weeks. A series that was selling when the data began may have sold for years."""


def quiet_ticks(config: Config) -> int:
    """How long a series must have had no row before its silence is judged at all."""
    weeks = _QUIET_WEEKS_IF_ONLY_SALES_HAVE_ROWS if config.data.absent_means_zero else _QUIET_WEEKS
    return max(weeks * WEEK // config.period.minutes, 3)


def judge_silences(grid: Grid, silence: Ints, data_start: int, config: Config) -> tuple[Flags, Ints]:
    """By series, from its ticks with no row: whether it is discontinued, and when its next season is due.

    That tick is `-NEVER` unless the series is out of season.
    """
    setting, season_start = config.data.discontinued_after, np.full(len(silence), -NEVER, dtype=np.int64)
    if setting == "never":
        return np.zeros(len(silence), dtype=bool), season_start
    if isinstance(setting, int):
        return silence >= setting, season_start
    gone = silence >= quiet_ticks(config)
    doubtful = gone & (silence < _MOST_QUIET_YEARS * config.period.per_year)
    if doubtful.any() and not config.data.expires:
        until = pl.select(pl.when(pl.Series(doubtful)).then(grid.origin)).to_series()
        silent = _Silent(activity(grid, config, until), grid.origin, config)
        seasonal, due = silent.seasons(data_start)
        gone[silent.series] = ~(seasonal | silent.are_slow() | silent.have_paused_as_long())
        season_start[silent.series] = due
    return gone, season_start


class _Silent:
    """The `activity` of silent series. Arrays that start with `_` are by block, and the others by series."""

    def __init__(self, blocks: pl.DataFrame, origin: int, config: Config) -> None:
        self.origin, self.config, self.year = origin, config, config.period.per_year
        self.series, self.starts, self._owner = np.unique(blocks[SERIES], return_index=True, return_inverse=True)
        self._first, self._stop, self._rows = (
            each.to_numpy() for each in (blocks[FIRST], blocks[LAST] + 1, blocks[CELLS])
        )
        self.first, self.stop = self._first[self.starts], np.maximum.reduceat(self._stop, self.starts)
        self.silence = origin - self.stop
        gap = self._first - np.roll(self._stop, 1)
        gap[self.starts] = 0
        self._pause = gap * (gap >= block_ticks(config))

    def are_slow(self) -> Flags:
        """The silence may be chance, at the rate of its whole life or at that since one of its pauses."""
        total = np.add.reduceat(self._rows, self.starts)
        slow = chance_of_none(total - 1, self.stop - self.first - 1, self.silence) >= _TOO_UNLIKELY
        if not self.config.data.absent_means_zero:  # no zeros would bring down the forecast of a short, unbroken run
            slow &= total < self.stop - self.first
        rows_since = np.cumsum(total)[self._owner] - np.cumsum(self._rows) + self._rows
        after = np.flatnonzero((self._pause > 0) & (rows_since >= _FEWEST_SINCE_A_PAUSE))
        owner = self._owner[after]
        ticks_since = self.stop[owner] - self._first[after] + self._pause[after]
        chance = chance_of_none(rows_since[after], ticks_since, self.silence[owner])
        slow[owner[chance >= _TOO_UNLIKELY_SINCE_A_PAUSE]] = True
        return slow

    def have_paused_as_long(self) -> Flags:
        """It has come back from nearly such a silence before."""
        longest = np.maximum.reduceat(self._pause, self.starts)
        return np.asarray(self.silence <= longest + np.minimum(longest, self._weeks(_WEEKS_PAST_LONGEST_PAUSE)))

    def seasons(self, data_start: int) -> tuple[Flags, Ints]:
        """Which came back from such a quiet last year, or had one season that is near again; and when it is due."""
        moves = self._weeks(_WEEKS_A_SEASON_MOVES)
        margin = np.minimum(moves, self.silence / 4)
        since, until = self.stop - self.year + margin, self.origin - self.year - margin
        at_its_rate = self._rows_between(self.stop - self.year, self.stop) * (until - since) / self.year
        was_quiet = self._rows_between(since, until) <= _OFF_SEASON_RATE * at_its_rate

        start_seen = self.first >= data_start + block_ticks(self.config)
        longest = self._weeks(np.where(start_seen, _LONGEST_SEASON, _LONGEST_SEASON_OF_UNSEEN_START))
        comes_round = self.first + self.year <= self.origin + self.config.horizon + moves
        seasonal = was_quiet & ((self.first < since) | ((self.stop - self.first <= longest) & comes_round))

        ahead = np.where(self._stop + self.year > self.origin, self._first + self.year, NEVER)
        due = np.minimum.reduceat(ahead, self.starts)
        sure = seasonal & (at_its_rate >= 1) & (self.silence >= self._weeks(_SHORTEST_OFF_SEASON)) & (due < NEVER)
        return seasonal, np.where(sure, due, -NEVER)

    def _rows_between(self, since: NDArray[np.number], until: NDArray[np.number]) -> NDArray[np.float64]:
        """A block's rows are taken to be spread evenly."""
        overlap = np.minimum(self._stop, until[self._owner]) - np.maximum(self._first, since[self._owner])
        return np.add.reduceat(self._rows * overlap.clip(min=0) / (self._stop - self._first), self.starts)

    def _weeks(self, count: int | Ints) -> Ints:
        return np.asarray(np.round(np.multiply(count, WEEK) / self.config.period.minutes), dtype=np.int64)
