import numpy as np
import polars as pl
import pytest
from scipy.stats import norm
from support.shops import daily_settings, day

from shelfcast.config import parse_config
from shelfcast.totals import backtest_totals, correlations_of, forecast_totals

CONFIG = parse_config(daily_settings(totals=[["store"], []], horizon=4))
SERIES = pl.DataFrame({"store": [f"s{n // 10}" for n in range(100)], "product": [f"p{n % 10}" for n in range(100)]})


def rows(correlation, origins=120):
    """Right forecasts of mean 100 and spread 10, whose errors share a part within each store and period."""
    rng = np.random.default_rng(0)
    origin, lead, series = (axis.ravel() for axis in np.indices((origins, 4, 100)))
    shared = rng.normal(size=(origins, 4, 10))[origin, lead, series // 10]
    error = correlation**0.5 * shared + (1 - correlation) ** 0.5 * rng.normal(size=len(series))
    dates = pl.Series([day(number) for number in range(4 * origins)])
    columns = {"series": series, "origin": dates.gather(4 * origin), "time": dates.gather(4 * origin + lead)}
    deciles = {f"q{step / 10}": 100 + 10 * norm.ppf(step / 10) for step in range(1, 10)}
    return pl.DataFrame(columns | {"actual": 100 + 10 * error, "target": "units", "mean": 100.0} | deciles)


@pytest.mark.parametrize("correlation", [0.05, 0.5])
def test_recovers_the_correlation_and_covers_later_totals(correlation):
    report = backtest_totals(rows(correlation), SERIES, CONFIG)
    assert correlations_of(report)["store/period"] == pytest.approx(correlation, rel=0.35)
    assert report.filter(pl.col("rows") > 500)["coverage"].is_between(0.75, 0.86).all()


def test_means_add_up_and_quantiles_do_not():
    totals = forecast_totals(rows(0, origins=1).drop("actual"), SERIES, CONFIG, {"store/period": 0.0})
    sums = totals.group_by("level", "over").agg(pl.sum("mean"))
    assert sums["mean"].to_list() == pytest.approx([40_000] * 5)
    store = totals.filter(level="store", over="period").row(0, named=True)
    assert store["q0.9"] == pytest.approx(1000 + norm.ppf(0.9) * 10 * 10**0.5, abs=1)
    assert totals.filter(level="all", over="horizon").select("store", "product", "time").row(0) == (None, None, None)
