"""Fitting the conformal calibration to a backtest."""

import numpy as np
from numpy.typing import NDArray

from shelfcast.models.inputs.history import Floats
from shelfcast.models.prediction.calibration import Calibration

_FEWEST_SCORES = 300
_TRUST = 0.9
"""The backtest is one stretch of time, so its correction is applied in part."""
_RANGE = (0.5, 3.0)


def fit_calibration(quantiles: Floats, actual: Floats, used: NDArray[np.bool_], levels: list[float]) -> Calibration:
    """A quantile's factor is the matching quantile of its scores, (actual - median) / (quantile - median)."""
    median = levels.index(0.5)
    factors = np.ones((quantiles.shape[1], len(levels)))
    for leads in _lead_groups(used.sum(axis=(0, 2))):
        seen, forecast = actual[:, leads][used[:, leads]], quantiles[:, leads][used[:, leads]]
        for place, level in enumerate(levels):
            factors[leads, place] = _factor(seen - forecast[:, median], forecast[:, place] - forecast[:, median], level)
    return Calibration(factors.tolist(), median)


def _lead_groups(counts: NDArray[np.int64]) -> list[slice]:
    """Leads in groups that double in length, each with enough scores."""
    edges = [0]
    for stop in range(1, len(counts)):
        if stop >= 2 * edges[-1] and min(counts[edges[-1] : stop].sum(), counts[stop:].sum()) >= _FEWEST_SCORES:
            edges.append(stop)
    return [slice(start, stop) for start, stop in zip(edges, [*edges[1:], len(counts)], strict=True)]


def _factor(error: Floats, distance: Floats, level: float) -> float:
    spread = np.abs(distance) > 1e-6
    if (count := int(spread.sum())) < _FEWEST_SCORES // 10:
        return 1.0
    weights = np.sqrt(np.abs(distance[spread]))
    factor = np.quantile(
        error[spread] / distance[spread], max(level, 1 - level), weights=weights, method="inverted_cdf"
    )
    return 1 + _TRUST * count / (count + _FEWEST_SCORES) * (float(np.clip(factor, *_RANGE)) - 1)
