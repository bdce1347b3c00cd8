"""Telling the usual level, the season and the trend apart, in a forecast of periods in which nothing is going on.

The weekdays and the hours are the forecast's own. Whether a whole week stands high for the season or for a trend is
not something that a model says, so the sales before the origin decide it.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import convolve1d

from shelfcast.config.frequency import DAY, Frequency
from shelfcast.data.time.timeline import Ints
from shelfcast.models.inputs.nan_math import Floats

Doubles = NDArray[np.float64]

_DAYS_SMOOTHED, _LEAST_SMOOTHING, _DAYS_LATELY = 14, 0.15, 28
_QUIET = 0.05
"""The share of the level under which weeks say little of a trend, as those out of season."""
_FLAT_WEEK = 0.05
"""How far the times of the week are drawn together, so that none has a factor of zero."""


@dataclass(frozen=True)
class Weeks:
    """Sales before the origin, for each period on sale. A week is one period, where periods do not divide it."""

    sales: Doubles
    """[B, week], NaN where unknown."""
    smooth: Doubles
    shape: Doubles
    """[B, time of week]: factors around one."""
    days: float

    @classmethod
    def of(cls, sales: Floats, weight: Floats, period: Frequency) -> "Weeks":
        """From [B, week, time of week]. A period of little weight takes its value from those around it."""
        sold, known = np.where(weight > 0, sales * weight, 0), (weight > 0).sum(axis=2)
        by_time = _ratio(sold.sum(axis=1, dtype=np.float64), weight.sum(axis=1, dtype=np.float64))
        shape = np.nan_to_num(_ratio(by_time, _mean(by_time)[:, None]), nan=1) * (1 - _FLAT_WEEK) + _FLAT_WEEK
        total, due = sold.sum(axis=2, dtype=np.float64), np.einsum("bwt,bt->bw", weight, shape)
        days = max(period.cycles, default=1) * period.minutes / DAY
        kernel = max(np.exp(-days / _DAYS_SMOOTHED), _LEAST_SMOOTHING) ** np.abs(np.arange(-2, 3))
        smooth = _ratio(*(convolve1d(each, kernel, axis=1, mode="constant") for each in (total, due)))
        trusted = _ratio(weight.sum(axis=2, dtype=np.float64), known)
        return cls(trusted * _ratio(total, due) + (1 - trusted) * smooth, smooth, shape, days)

    def has_year(self, year: int) -> NDArray[np.bool_]:
        return np.asarray(self.sales.shape[1] - self._first >= year) & ~np.isnan(self.sales).all(axis=1)

    def level(self, year: int, recent: int) -> Doubles:
        """[B]: the mean of the last year or, with less than that, of the recent weeks. NaN if none is known."""
        whole = _mean(self.sales[:, -year:])
        lately = _mean(self.sales[:, -recent:])
        return np.where(self.has_year(year) | np.isnan(lately), whole, lately)

    def season(self, rise: Doubles, year: int, level: Doubles) -> Doubles:
        """[B, week ahead]: the factor of the time of year, in a forecast that is `rise` times the level.

        What earlier years do not explain is trend, as far as the last weeks have moved that way. The season is what
        remains, and goes no further from one than that week went in an earlier year.
        """
        count = self.sales.shape[1]
        if count < year:
            return np.ones_like(rise)
        ahead, lately = np.arange(rise.shape[1]), np.arange(-max(1, round(_DAYS_LATELY / self.days)), 0)
        exact, earlier = self._earlier(self.sales, ahead % year, year), self._earlier(self.smooth, ahead % year, year)
        expected = np.where(np.isnan(_mean(earlier)), rise, _mean(earlier))
        due = _mean(_mean(self._earlier(self.sales, lately, year)))
        moved = _ratio(_ratio(_mean(self.sales[:, lately]), level) + _QUIET, due + _QUIET)[:, None]
        # A steady trend has gone on since the middle of the year that gave the level.
        moved = 1 + (moved - 1) * (year + 1 + 2 * ahead) / max(year - len(lately), 1)
        moved = np.where(np.isnan(moved), rise, moved.clip(min=0))
        trend = np.nan_to_num(_ratio(rise, expected), nan=1).clip(np.minimum(moved, 1), np.maximum(moved, 1))
        bounds = np.concatenate([exact, expected[..., None], np.ones_like(rise)[..., None]], axis=-1)
        season = np.where(trend > 0, _ratio(rise, trend), np.nan_to_num(_mean(exact)))
        season = season.clip(np.fmin.reduce(bounds, axis=-1), np.fmax.reduce(bounds, axis=-1))
        return np.where(self.has_year(year)[:, None], season, 1)

    @property
    def _first(self) -> Ints:
        return np.asarray((~np.isnan(self.sales)).argmax(axis=1))

    def _earlier(self, values: Doubles, weeks: Ints, year: int) -> Doubles:
        """[B, week, 2]: these weeks from the origin, one and two years back, against the year around each."""
        count, first = self.sales.shape[1], self._first[:, None]
        then = (count + weeks[:, None] - year * np.array([1, 2])).ravel()
        start = np.minimum(np.maximum(then - year // 2, first), count - year)
        sums, known = (
            np.pad(each.cumsum(axis=1), ((0, 0), (1, 0))) for each in (np.nan_to_num(self.sales), ~np.isnan(self.sales))
        )
        around = (np.take_along_axis(x, start + year, 1) - np.take_along_axis(x, start, 1) for x in (sums, known))
        ratios = _ratio(values[:, then.clip(min=0)], _ratio(*around))
        return np.where(then >= first, ratios, np.nan).reshape(len(values), len(weeks), 2)


def level_and_season(
    forecast: Floats, on_sale: NDArray[np.bool_], week: Ints, shape: Doubles, past: Weeks | None, year: int, recent: int
) -> tuple[Doubles, Doubles]:
    """Both [B, H], in units. `week` numbers each period's week from the origin, and `shape` is its factor in the past.

    A series with no past takes its level from the forecast.
    """
    count = int(week.max()) + 1
    places = (np.arange(len(week))[:, None] * count + week).ravel()
    sums = (np.bincount(places, (each * on_sale).ravel(), len(week) * count) for each in (forecast, shape))
    weekly = _ratio(*sums).reshape(-1, count)
    level = np.nan_to_num(_mean(np.where(on_sale, forecast, np.nan).astype(np.float64)))
    yearly = np.ones_like(weekly)
    if past:
        own = past.level(year, recent)
        level = np.where(np.isnan(own), level, own.clip(min=0))
        yearly = past.season(np.nan_to_num(_ratio(weekly, level[:, None]), nan=1), year, level)
    within = np.nan_to_num(_ratio(forecast, np.take_along_axis(weekly, week, axis=1)), nan=1)
    return level[:, None] * on_sale, level[:, None] * on_sale * (np.take_along_axis(yearly, week, axis=1) * within - 1)


def _ratio(above: NDArray[np.number], below: NDArray[np.number]) -> Doubles:
    """NaN where there is nothing to divide by."""
    return np.asarray(above / np.where(below > 0, below, np.nan))


def _mean(values: Doubles) -> Doubles:
    """Of the known values along the last axis."""
    return _ratio(np.nansum(values, axis=-1), (~np.isnan(values)).sum(axis=-1))
