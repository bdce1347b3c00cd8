"""Lines that are out of season at the origin. Their recent sales are all zeros, so last season must speak for them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import convolve1d

from shelfcast.config.frequency import DAY, WEEK
from shelfcast.data.time.timeline import Ints
from shelfcast.models.inputs.dataset import WindowDataset
from shelfcast.models.inputs.history import Cursor
from shelfcast.models.inputs.nan_math import Floats

Flags = NDArray[np.bool_]

_YEAR, _SHORTEST_SILENCE, _END_MOVES, _MOST_OVERDUE, _DAYS_AVERAGED = 365, 56, 35, 14, 15
"""In days."""
_SALES_MISSED = 30
"""The periods with a sale that both silences would have held at the season's rate. With fewer, they may be chance."""


def next_season(dataset: WindowDataset, at: Cursor) -> tuple[Flags, Floats]:
    """Which forecasts [B, H, C] are of a line that fell silent at this time last year too, and their ordinary sales."""
    config, history, ticks = dataset.config, dataset.history, dataset.ticks(at)
    shape, step = (*ticks.shape, history.sales.shape[1]), config.period.minutes // DAY
    waiting, sales = np.zeros(shape, bool), np.zeros(shape, np.float32)
    suited = config.period.minutes in (DAY, WEEK) and history.is_adjusted and not config.data.counts
    if not suited or dataset.preprocessor.years < 2:
        return waiting, sales
    recent = history.mean(np.maximum(at.known - _SHORTEST_SILENCE // 2 // step, at.start), at.known, zeros=at.zeros)
    for channel in range(shape[2]):
        some = np.flatnonzero(recent[:, channel] == 0)
        rows = _before(dataset, at[some], (2 * _YEAR + _END_MOVES) // step)[1]
        in_season, found = _last_season(history.recorded(rows)[..., channel] > 0, step)
        if len(some := some[found]):
            past, in_season = _Past.read(dataset, at[some], channel, rows.shape[1]), in_season[found]
            weekdays, year = past.weekdays(in_season), _YEAR // step
            due = in_season * past.factor * np.take_along_axis(weekdays, past.ticks % weekdays.shape[1], axis=1)
            width = np.ones(_DAYS_AVERAGED if step == 1 else 1)
            near = [convolve1d(each, width, axis=1, mode="constant") for each in (past.sales * in_season, due)]
            rate = (in_season * near[0] / near[1].clip(min=1e-9))[:, -year:]
            ahead = np.take_along_axis(rate, (ticks[some] - ticks[some, :1]) % year, axis=1)
            ahead *= np.take_along_axis(weekdays, ticks[some] % weekdays.shape[1], axis=1)
            waiting[some, :, channel], sales[some, :, channel] = True, ahead
    return waiting, sales


def weekdays_at_events(dataset: WindowDataset, at: Cursor, channel: int) -> Floats:
    """[B, H]: each day's factor, for lines that sell only at an event and so show a family no week."""
    ticks = dataset.ticks(at)
    if dataset.config.period.minutes != DAY or not dataset.preprocessor.years_read:
        return np.ones(ticks.shape, np.float32)
    past = _Past.read(dataset, at, channel, _YEAR + _END_MOVES)
    return np.take_along_axis(past.weekdays(past.factor > 0), ticks % 7, axis=1)


@dataclass(frozen=True)
class _Past:
    """One target before each origin. Arrays are [B, period]."""

    ticks: Ints
    sales: Floats
    """Less any spike."""
    factor: Floats
    """The events', or zero where sales are unknown."""
    week: int

    @classmethod
    def read(cls, dataset: WindowDataset, at: Cursor, channel: int, periods: int) -> "_Past":
        history, (ticks, rows) = dataset.history, _before(dataset, at, periods)
        ordinary = history.past(at, rows)[..., channel]
        factor = (known := ~np.isnan(ordinary)).astype(np.float32)
        if factors := history.ordinary.factors:
            factor[known] = factors(at.series[np.nonzero(known)[0]], ticks[known], rows[known])[:, channel]
        return cls(ticks, np.nan_to_num(ordinary) * factor, factor, WEEK // dataset.config.period.minutes)

    def weekdays(self, among: Flags) -> Floats:
        """[B, tick % week]: factors, drawn a little towards one."""
        days = [among & (self.ticks % self.week == day) for day in range(self.week)]
        sold, due = (np.stack([(each * day).sum(axis=1) for day in days], axis=1) for each in (self.sales, self.factor))
        due = due * sold.sum(axis=1, keepdims=True) / due.sum(axis=1, keepdims=True).clip(min=1e-9)
        doubt = 0.05 * due.mean(axis=1, keepdims=True) + 1e-12
        return np.asarray((sold + doubt) / (due + doubt), dtype=np.float32)


def _before(dataset: WindowDataset, at: Cursor, periods: int) -> tuple[Ints, Ints]:
    """The ticks and the rows [B, period] that lead up to each origin."""
    ticks = dataset.ticks(at)[:, :1] + np.arange(-periods, 0)
    return ticks, dataset.seasonal.rows(at, ticks.T).T


def _last_season(sold: Flags, step: int) -> tuple[Flags, Flags]:
    """The periods [B, period] of the newest season, and the series whose season before it ended a year earlier."""
    ago = step * np.arange(sold.shape[1], 0, -1)
    silence = np.where(sold, ago, ago[0]).min(axis=1, keepdims=True)
    start = np.where(sold & (ago <= _YEAR + _MOST_OVERDUE), ago, 0).max(axis=1, keepdims=True)
    earlier_end = np.where(sold & (ago > start), ago, 2 * ago[0]).min(axis=1, keepdims=True)
    in_season, pause = (ago <= start) & (ago >= silence), earlier_end - start
    a_day = (sold & in_season).sum(axis=1, keepdims=True) / (start - silence + step).clip(min=_DAYS_AVERAGED)
    found = (np.minimum(silence, pause) >= _SHORTEST_SILENCE) & (a_day * (silence + pause) >= _SALES_MISSED)
    return in_season, (found & (np.abs(earlier_end - silence - _YEAR) <= _END_MOVES))[:, 0]
