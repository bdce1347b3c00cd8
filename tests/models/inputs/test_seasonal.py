"""Seasonal values, against looking each one up in the sales."""

import numpy as np
import polars as pl
import pytest
from support.shops import daily_sales, daily_settings, dataset_of, day, panel_of

from shelfcast.data.panel.windows import Windows


@pytest.mark.parametrize("horizon", [3, 17])
def test_weekly_values_are_those_of_the_same_weekday_before_the_origin(horizon):
    """The shop is closed on Sundays, some sales are unknown, and the longer horizon goes round the week."""
    sales = daily_sales(stores=1, products=2, days=90).filter(pl.col("date").dt.weekday() < 7)
    sales = sales.with_columns(pl.when(pl.col("date").dt.day() % 5 > 0).then("units"))
    calendar = {"hours": [{"days": ["sun"], "closed": True}]}
    dataset = dataset_of(panel_of(sales, daily_settings(horizon=horizon, calendar=calendar)))
    sold = {(product, date): units for product, date, units in sales.select("product", "date", "units").rows()}
    first = (
        dataset.panel.timeline.first_tick
        + (day(0) - dataset.panel.clock.start(dataset.panel.timeline.first_tick).date()).days
    )
    at = dataset.history.locate(Windows(np.array([0, 1, 1]), first + np.array([2, 18, 70])))
    ticks = dataset.ticks(at)
    views = dict(zip(dataset.shape.seasonal, np.moveaxis(dataset.seasonal(at, ticks)[:, :, 0], -1, 0), strict=True))
    for window, lead in np.ndindex(ticks.shape):
        origin, period = ticks[window, [0, lead]] - first
        days = [number for number in range(period, origin - 57, -7) if number < origin]
        past = pl.Series([sold.get((f"p{at.series[window]}", day(int(number)))) for number in days], dtype=pl.Float64)
        expected = {"1_back": past[0], "2_back": past[1], "recent_mean": past[:4].mean(), "mean": past.mean()}
        for name, value in expected.items():
            assert views[f"week_{name}"][window, lead] == pytest.approx(np.nan if value is None else value, nan_ok=True)
