import numpy as np
import polars as pl
import pytest
from scipy.stats import gamma, norm

from shelfcast.evaluation.volatility import excess_volatility

LEVELS = (0.1, 0.5, 0.9)


def random_walk_forecasts(jitter=0.0, series=400, periods=16, horizon=5):
    """The exact predictive quantiles of a random walk, which form a martingale, plus noise."""
    random = np.random.default_rng(0)
    walk = 500 + random.normal(size=(series, periods + horizon)).cumsum(axis=1)
    which, origin, lead = (axis.ravel() for axis in np.mgrid[:series, :periods, 1 : horizon + 1])
    mean = walk[which, origin] + jitter * random.normal(size=len(lead))
    columns = {"series": which, "time": origin + lead, "lead": lead, "actual": walk[which, origin + lead], "mean": mean}
    quantiles = {f"q{level}": mean + norm.ppf(level) * np.sqrt(lead) for level in LEVELS}
    return pl.DataFrame({**columns, **quantiles, "target": "units"})


def test_a_martingale_has_no_excess():
    result = excess_volatility(random_walk_forecasts(), LEVELS, confidence=0.99)
    assert result.select("level", "lead").rows() == [(level, lead) for level in (0.5, 0.9) for lead in range(5, -1, -1)]
    assert result["periods"].unique().to_list() == [400 * 12]
    assert result["excess"].abs().max() < 0.01
    assert result.filter((pl.col("low") > 1e-9) | (pl.col("high") < -1e-9)).is_empty()


def test_a_jittery_forecaster_has_excess_that_grows():
    median = excess_volatility(random_walk_forecasts(jitter=1.5), LEVELS).filter(level=0.5)
    assert median["excess"].is_sorted()
    assert median["low"][-1] > 0.1


def test_one_path_matches_its_value_on_paper():
    forecasts = [gamma(3, scale=2), gamma(5, scale=2)]
    quantiles = {f"q{level}": [forecast.ppf(level) for forecast in forecasts] for level in LEVELS}
    rows = pl.DataFrame({"lead": [2, 1], **quantiles, "series": 0, "target": "a", "time": 0, "actual": 1.0, "mean": 6})
    p = forecasts[1].cdf(forecasts[0].median())
    expected = [0, 0, (p - 0.5) ** 2 + (1 - p) ** 2 - 0.25]
    assert excess_volatility(rows, LEVELS).filter(level=0.5)["excess"].to_list() == pytest.approx(expected, abs=1e-4)


def test_it_is_empty_without_consecutive_origins_two_quantiles_or_a_positive_median():
    rows = random_walk_forecasts(series=3)
    assert excess_volatility(rows.filter((pl.col("time") - pl.col("lead")) % 2 == 0), LEVELS).is_empty()
    assert excess_volatility(rows, (0.5,)).is_empty()
    assert excess_volatility(rows.with_columns(pl.lit(0.0).alias("q0.5")), LEVELS).is_empty()
    assert excess_volatility(rows.clear(), LEVELS).is_empty()
