import warnings
from datetime import datetime, timedelta

import polars as pl
import pytest
from support.shops import daily_sales, daily_settings, day

from shelfcast import Forecaster
from shelfcast.config import parse_config
from shelfcast.evaluation.model_age import ModelAge


@pytest.mark.parametrize(("frequency", "days"), [("1h", 56), ("1d", 56), ("1w", 91), ("1mo", 184), ("1q", 366)])
def test_the_limit_suits_the_frequency(frequency, days):
    config, until = parse_config(daily_settings(frequency=frequency)), datetime(2024, 7, 1)
    assert [ModelAge.of(until, until + timedelta(days + more), config).is_too_old for more in (0, 1)] == [False, True]


@pytest.mark.parametrize(
    ("checks", "warns"),
    [({}, False), ({"max_model_age_days": 19}, True), ({"max_model_age_days": 19, "ignore": ["model_age"]}, False)],
)
def test_predict_warns_of_an_old_model(checks, warns):
    sales = daily_sales(stores=1, products=2, days=70)
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        forecaster = Forecaster(daily_settings(models=["seasonal_naive"], checks=checks))
        forecaster.fit(sales.filter(pl.col("date") < day(40))).predict(sales, as_of=day(60))
    assert any("no sales of the last 20 days" in str(each.message) for each in said) == warns
