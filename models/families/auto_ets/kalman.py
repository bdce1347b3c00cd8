"""Holt's damped trend as a Kalman filter, for many series and forms at once.

Nothing is assumed about the first level and slope, so the filter arrives where least squares would have started them.
It steps over an unknown period and grows less sure, and a forecast is a run of such periods.
"""

from dataclasses import dataclass

import numpy as np

from .season import Values

DIFFUSE = 1e6
"""The variance of a state about which nothing is known, in units of the errors'."""


@dataclass(frozen=True)
class Path:
    """For each period, from what was known before it."""

    mean: Values
    variance: Values
    """In units of the errors' own."""


def run_filter(values: Values, rates: Values, slope: Values, slope_variance: Values) -> Path:
    """`values` are [period, ...], and `rates` are statsmodels' alpha, beta and phi, [3, ...]. All shapes broadcast."""
    alpha, beta, phi = rates
    shape = np.broadcast_shapes(values.shape[1:], alpha.shape, slope.shape, slope_variance.shape)
    known, values = ~np.isnan(values), np.nan_to_num(values)
    started = np.maximum.accumulate(known, axis=0)
    level, level_variance, covariance = np.zeros(shape), np.full(shape, DIFFUSE), np.zeros(shape)
    mean, variance = np.empty((2, len(values), *shape))
    for period, (value, seen, running) in enumerate(zip(values, known, started, strict=True)):
        damping = np.where(running, phi, 1)
        slope, covariance, slope_variance = damping * slope, damping * covariance, damping**2 * slope_variance
        level = level + running * slope
        level_variance = level_variance + running * (2 * covariance + slope_variance)
        covariance = covariance + running * slope_variance
        mean[period], variance[period] = level, level_variance + 1
        to_level, to_slope, trust = level_variance + alpha, covariance + beta, seen / variance[period]
        surprise = (value - level) * trust
        level, slope = level + to_level * surprise, slope + to_slope * surprise
        level_variance = level_variance + running * alpha**2 - to_level**2 * trust
        covariance = covariance + running * alpha * beta - to_level * to_slope * trust
        slope_variance = slope_variance + running * beta**2 - to_slope**2 * trust
    return Path(mean, variance)
