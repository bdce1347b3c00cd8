"""Gaussian processes for the logarithm of a series by week or longer period: level, trend, passing swings and season.

No parameter is optimised. A series' forecast is the mean over a fixed list of kernels, weighed by their likelihood and
by how well they suit the other series. All series share each kernel's Cholesky factor, so thousands cost little.
"""

from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular, toeplitz
from scipy.special import softmax

from shelfcast.models.inputs.nan_math import Doubles

YEAR = 365.25
_LEVEL_YEARS, _TREND_YEARS, _SEASON_KEPT_A_YEAR = 3.0, 4.0, 0.93
_SEASON_SHAPES = {55.0: 2.0, 15.0: 0.7, 4.0: 0.5}
"""The widths of a season's features in days, and their variances."""
_CONSTANT = 30.0
_TEMPER = 0.7
_EM_ROUNDS, _MOST_KEPT = 30, 12


class Kernel(NamedTuple):
    """Variances, as multiples of that of the noise."""

    level: float
    """Of each period's change."""
    swing: float
    swing_kept: float
    season: float
    trend: float

    def seasonal(self, days: Doubles) -> Doubles:
        apart = np.sin(np.pi * days / YEAR) * YEAR / np.pi
        shape = sum(variance * np.exp(-((apart / width) ** 2) / 2) for width, variance in _SEASON_SHAPES.items())
        return np.asarray(self.season * shape * _SEASON_KEPT_A_YEAR ** (np.abs(days) / YEAR))

    def covariance(self, periods: int, days_each: float) -> Doubles:
        lags = np.arange(periods, dtype=np.float64)
        days = np.float64(days_each) * lags
        level = self.level * _LEVEL_YEARS * YEAR / days_each / 2 * np.exp(-days / (_LEVEL_YEARS * YEAR))
        trend = self.trend * (1 + (far := np.sqrt(3) * days / (_TREND_YEARS * YEAR))) * np.exp(-far)
        passing = (lags == 0) + self.swing * self.swing_kept**lags
        return np.asarray(toeplitz(_CONSTANT + level + trend + passing + self.seasonal(days)))


KERNELS = [
    Kernel(level, *swing, season, trend)
    for level, swing, season, trend in product(
        (0.002, 0.02, 0.15, 1.0), ((0.0, 0.0), (1.5, 0.5), (1.0, 0.85)), (0.0, 0.25, 1.5, 10.0), (0.0, 20.0, 1000.0)
    )
]


@lru_cache(maxsize=32)
def _factor(kernel: Kernel, periods: int, days_each: float) -> Doubles:
    return np.asarray(np.linalg.cholesky(kernel.covariance(periods, days_each)), dtype=np.float64)


@dataclass(frozen=True)
class Path:
    """Arrays are [series, period], over the past and then the periods ahead."""

    mean: Doubles
    """In the past, as it looked one period earlier."""
    variance: Doubles


@dataclass(frozen=True)
class Mixture:
    kernels: list[Kernel]
    shares: list[float]
    days_each: float
    outlier: float = 1000.0
    """A surprise moves a forecast as if it were at most this many standard deviations."""

    @classmethod
    def fit(cls, values: Doubles, days_each: float, outlier: float = 1000.0) -> "Mixture":
        """`values` are [series, period], centred, and NaN where unknown."""
        start = Kernel(0.02, 1.5, 0.5, 0.25, 0.0)
        every = cls([start, *KERNELS], [0.0, *[1 / len(KERNELS)] * len(KERNELS)], days_each, outlier)
        likelihood = softmax(every._surprises(values)[1][1:], axis=0)
        shares = np.full((len(KERNELS), 1), 1 / len(KERNELS))
        for _ in range(_EM_ROUNDS):
            belief = shares * likelihood
            shares = (belief / belief.sum(axis=0)).sum(axis=1, keepdims=True) + 2 / len(KERNELS)
        best = np.argsort(-shares[:, 0], kind="stable")[:_MOST_KEPT]
        return cls(
            [KERNELS[place] for place in best], (shares[best, 0] / shares[best].sum()).tolist(), days_each, outlier
        )

    def path(self, values: Doubles, ahead: int) -> Path:
        count, periods = values.shape
        surprises, logs = self._surprises(values, ahead)
        mean, variance = np.zeros((2, count, periods + ahead))
        known = (~np.isnan(values)).sum(axis=1, keepdims=True).clip(min=1)
        for kernel, own, belief in zip(self.kernels, surprises, self._belief(logs), strict=True):
            factor = _factor(kernel, periods + ahead, self.days_each)
            spread = np.append(np.diag(factor)[:periods] ** 2, (factor[periods:, periods:] ** 2).sum(axis=1))
            mean += belief[:, None] * (own @ np.tril(factor, -1)[:, :periods].T)
            variance += belief[:, None] * (own**2).sum(axis=1, keepdims=True) / known * spread
        return Path(mean, variance)

    def season(self, values: Doubles, days_ahead: Doubles) -> Doubles:
        """[series, day]: the seasonal part alone, some days after the middle of the last period."""
        periods = values.shape[1]
        surprises, logs = self._surprises(values)
        apart = days_ahead + self.days_each * np.arange(periods)[::-1, None]
        season = np.zeros((len(values), len(days_ahead)))
        for kernel, own, belief in zip(self.kernels, surprises, self._belief(logs), strict=True):
            weights = solve_triangular(_factor(kernel, periods, self.days_each), kernel.seasonal(apart), lower=True)
            season += belief[:, None] * (own @ weights)
        return season

    def _belief(self, logs: Doubles) -> Doubles:
        return np.asarray(softmax(logs + np.log(self.shares)[:, None], axis=0))

    def _surprises(self, values: Doubles, ahead: int = 0) -> tuple[list[Doubles], Doubles]:
        """Each kernel's standardised errors one period ahead, and its log-likelihood [kernel, series]."""
        known, periods = ~np.isnan(values), values.shape[1]
        factors = [_factor(kernel, periods + ahead, self.days_each)[:periods, :periods] for kernel in self.kernels]
        filled = self._filled(values, factors[0])
        surprises = [solve_triangular(factor, filled.T, lower=True, check_finite=False).T for factor in factors]
        # A series' first values say nothing of how it moves, least of all if it began after the others.
        counted = known & (known.cumsum(axis=1) > 2)
        logs = [
            -counted.sum(axis=1) / 2 * np.log((own**2 * counted).sum(axis=1) + 1e-9) - counted @ np.log(np.diag(factor))
            for own, factor in zip(surprises, factors, strict=True)
        ]
        return surprises, _TEMPER * np.array(logs)

    def _filled(self, values: Doubles, factor: Doubles) -> Doubles:
        """Unknown values become those expected, and outliers are drawn in, but less so when they go on."""
        limit = self.outlier * jumpiness(values) / factor[-1, -1]
        values = values.T.copy()
        first = (~np.isnan(values)).argmax(axis=0)
        opening = np.ma.masked_invalid(values).T
        opening[(~opening.mask).cumsum(axis=1) > 4] = np.ma.masked
        values = np.where(np.arange(len(values))[:, None] < first, opening.mean(axis=1).filled(0), values)
        surprises, run = np.zeros_like(values), np.zeros(values.shape[1])
        for now, value in enumerate(values):
            expected = factor[now, :now] @ surprises[:now]
            surprise = np.nan_to_num(value - expected) / factor[now, now]
            far = np.abs(surprise) > limit
            run = np.where(far, run * (run * surprise > 0) + np.sign(surprise), 0)
            surprises[now] = np.where(far & (np.abs(run) < 4), np.copysign(limit, surprise), surprise)
            values[now] = expected + surprises[now] * factor[now, now]
        return values.T


def jumpiness(values: Doubles) -> Doubles:
    """[series]: the standard deviation of an ordinary step from one period to the next."""
    steps = np.sort(np.abs(np.diff(values, axis=1, prepend=np.nan)), axis=1)
    count = (~np.isnan(steps)).sum(axis=1)
    median, mean = steps[np.arange(len(steps)), count // 2], np.nansum(steps, axis=1) / count.clip(min=1)
    return np.asarray(np.nan_to_num(np.maximum(1.48 * median, 0.6 * mean), nan=1.0).clip(min=1e-3))
