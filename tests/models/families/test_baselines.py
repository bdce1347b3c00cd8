from datetime import date

import numpy as np
import polars as pl
import pytest
import torch
from statsmodels.tsa.exponential_smoothing.ets import ETSModel
from support.shops import daily_sales, daily_settings, dataset_of, day, fit_family, panel_of

from shelfcast.models.families.dlinear import moving_average
from shelfcast.models.families.ets import smooth
from shelfcast.models.families.patchtst import PatchTST, PatchTSTOptions

SALES = daily_sales(stores=1, products=1, days=40)


def test_seasonal_naive_repeats_the_last_known_value_of_that_weekday():
    sales = SALES.with_columns(units=pl.when(pl.col("date") != day(33)).then("units"))
    panel = panel_of(sales, daily_settings(horizon=9))
    forecast = fit_family("seasonal_naive", panel, steps=1).forecast(panel)
    assert forecast["q0.5"].to_list() == SALES["units"].gather([26, 34, 35, 36, 37, 38, 39, 26, 34]).to_list()


def test_seasonal_naive_repeats_last_years_quarter():
    quarters = pl.date_range(date(2022, 1, 1), date(2023, 10, 1), "3mo", eager=True)
    sales = SALES.head(8).with_columns(date=quarters, units=pl.Series([1.0, 2, 3, 4, 5, 6, 7, 8]))
    panel = panel_of(sales, daily_settings(frequency="1q", horizon=5))
    assert fit_family("seasonal_naive", panel, steps=1).forecast(panel)["q0.5"].to_list() == [5, 6, 7, 8, 5]


def test_dlinears_trend_repeats_the_end_values():
    trend = torch.tensor([3.0, 0, 6, 9]) @ moving_average(4, kernel=3)
    assert trend.tolist() == pytest.approx([2, 3, 5, 8])


def test_patchtsts_last_patch_ends_at_the_origin():
    shape = dataset_of(panel_of(SALES, daily_settings(train={"lookback": 7}))).shape
    patches = PatchTST(shape, PatchTSTOptions(patch=4, stride=2)).patches(torch.arange(1.0, 8).view(1, 7, 1))
    assert patches[0].tolist() == [[0, 1, 2, 3], [2, 3, 4, 5], [4, 5, 6, 7]]


def test_batched_smoothing_matches_statsmodels():
    values, profile = SALES["units"].to_numpy()[:35], np.linspace(-3, 3, 7)
    start = {"initialization_method": "known", "initial_level": 20, "initial_seasonal": profile}
    expected = ETSModel(values, seasonal="add", seasonal_periods=7, **start).smooth([0.3, 0.1]).forecast(7)
    level, season, _ = smooth(values[None, :, None], np.full((1, 1), 20.0), profile[None, :, None], 0.3, 0.1)
    assert (level[:, None] + season).ravel() == pytest.approx(expected)
