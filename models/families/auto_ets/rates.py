"""Smoothing rates, which statsmodels estimates for one series at a time."""

import warnings

import numpy as np

from .season import Values

TRENDS = ("none", "damped", "linear")
USUAL_RATES = np.array([[0.25, 0.0, 1.0], [0.2, 0.02, 0.9], [0.2, 0.01, 1.0]])
"""[trend, (alpha, beta, phi)]: where estimation starts, and what stands in for it when no series is long enough."""
FEWEST_VALUES = 8
_BOUNDS = {"smoothing_level": (0.02, 0.98), "smoothing_trend": (0.001, 0.3), "damping_trend": (0.8, 0.98)}
_MOST_ITERATIONS = 30


def estimate_rates(adjusted: Values) -> Values:
    """By maximum likelihood, from the known, seasonally adjusted sales of one series."""
    from statsmodels.tsa.exponential_smoothing.ets import ETSModel

    rates = USUAL_RATES.copy()
    for own, trend in zip(rates, TRENDS, strict=True):
        count = {"none": 1, "linear": 2, "damped": 3}[trend]
        slope, level = np.polyfit(np.arange(1, FEWEST_VALUES + 1), adjusted[:FEWEST_VALUES], 1)
        states = [adjusted[:FEWEST_VALUES].mean()] if trend == "none" else [level, slope]
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            model = ETSModel(
                adjusted,
                trend=None if trend == "none" else "add",
                damped_trend=trend == "damped",
                bounds=dict(list(_BOUNDS.items())[:count]),
            )
            found = model.fit(np.append(own[:count], states), _MOST_ITERATIONS, disp=False, return_params=True)
        if np.isfinite(found).all():
            own[:count] = found[:count]
    return rates
