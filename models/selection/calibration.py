"""Fitting the conformal calibration to a backtest."""

import numpy as np
from numpy.typing import NDArray

from shelfcast.models.inputs.history import Floats
from shelfcast.models.prediction.calibration import Calibration

_FEWEST_SCORES = 300
_TRUST = 0.9
"""The backtest is one stretch of time, so its correction is applied in part."""
_RANGE, _WIDEST = (0.5, 3.0), 50.0
_DATES_TO_WIDEN, _DATES_TO_NARROW = 0.5, 8.0
"""With this many dates, half of a correction is made. A calm stretch proves less than a rough one does."""
_GROWTH_BEYOND_THE_BACKTEST = 0.08
"""The power of the lead by which ranges widen where no backtest reached."""


def fit_calibration(
    quantiles: Floats, actual: Floats, used: NDArray[np.bool_], levels: list[float], dates: int | None = None
) -> Calibration:
    """A quantile's factor is the matching quantile of its scores, (actual - median) / (quantile - median).

    Where scores are few, it is drawn towards one factor for all leads and levels. `dates` is how many distinct periods
    were scored: series err together, so it says more about the evidence than the number of scores does.
    """
    median, by_lead = levels.index(0.5), used.sum(axis=(0, 2))
    error, distance = actual - quantiles[..., median], quantiles - quantiles[..., median, None]
    dates = dates or int(used.sum())
    overall = _overall_factor(error[used], distance[used], levels, dates)
    factors = np.ones((quantiles.shape[1], len(levels)))
    for leads in _lead_groups(by_lead):
        errors, distances = error[:, leads][used[:, leads]], distance[:, leads][used[:, leads]]
        for place, level in enumerate(levels):
            factors[leads, place] = _factor(errors, distances[:, place], level, overall, dates)
    if by_lead.any() and (reached := int(np.flatnonzero(by_lead)[-1]) + 1) < len(factors):
        further = np.arange(reached + 1, len(factors) + 1)[:, None] / reached
        factors[reached:] = np.maximum(factors[reached:], 1) * further**_GROWTH_BEYOND_THE_BACKTEST
    return Calibration(factors.tolist(), median)


def _lead_groups(counts: NDArray[np.int64]) -> list[slice]:
    """Leads in groups that double in length, each with enough scores."""
    edges = [0]
    for stop in range(1, len(counts)):
        if stop >= 2 * edges[-1] and min(counts[edges[-1] : stop].sum(), counts[stop:].sum()) >= _FEWEST_SCORES:
            edges.append(stop)
    return [slice(start, stop) for start, stop in zip(edges, [*edges[1:], len(counts)], strict=True)]


def _overall_factor(error: Floats, distance: Floats, levels: list[float], dates: int) -> float:
    """What would have made the range from 10% to 90% hold."""
    side = np.where(error > 0, distance[:, levels.index(0.9)], distance[:, levels.index(0.1)])
    if not (spread := np.abs(side) > 1e-6).any():
        return 1.0
    factor = np.quantile(error[spread] / side[spread], 0.8, method="inverted_cdf")
    return _in_part(float(np.clip(factor, _RANGE[0], _WIDEST)), dates)


def _factor(error: Floats, distance: Floats, level: float, overall: float, dates: int) -> float:
    spread = np.abs(distance) > 1e-6
    if (count := int(spread.sum())) < _FEWEST_SCORES // 10:
        return overall
    scores, weights = error[spread] / distance[spread], np.sqrt(np.abs(distance[spread]))
    factor = np.quantile(scores, max(level, 1 - level), weights=weights, method="inverted_cdf")
    own = _in_part(float(np.clip(factor, _RANGE[0], _RANGE[1] * max(overall, 1))), dates)
    trust = _TRUST * count / (count + _FEWEST_SCORES) * dates / (dates + _DATES_TO_NARROW)
    return overall + trust * (own - overall)


def _in_part(factor: float, dates: int) -> float:
    return 1 + (factor - 1) * dates / (dates + (_DATES_TO_WIDEN if factor > 1 else _DATES_TO_NARROW))
