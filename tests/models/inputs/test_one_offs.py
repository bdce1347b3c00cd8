"""Freak orders, closures and the zeros before a launch do not reach a forecast. Seasons and lasting changes do."""

from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest
import torch
from support.patterns import Shop, alike, error
from support.shops import dataset_of, fit_family, panel_of

from shelfcast.data.panel.windows import Windows
from shelfcast.models.inputs.dataset import WindowDataset

ORIGIN = date(2025, 6, 2)


def days_ago(days):
    return ORIGIN - timedelta(days)


def silent(first, stop):
    return lambda day: float(not days_ago(first) <= day < days_ago(stop))


def spikes_of(panel):
    return dataset_of(panel).history.ordinary.spikes[0]


def test_launches_bulk_orders_and_mixed_sizes_in_one_shop():
    products = alike("plain", 8, 20) | {"huge": (50_000, silent(0, 0)), "never": (0, silent(0, 0))}
    products |= {"launch": (50, silent(300, 10)), "relaunch": (50, silent(67, 7))}
    rows = Shop(ORIGIN, 300, products).order("plain0", days_ago(1), 2000).forecast("mlp", 250)
    assert max(error(rows, name) for name in ("plain0", "launch", "relaunch")) < 0.2
    assert rows.filter(product="never").select(pl.max_horizontal("mean", "q0.9").max()).item() == 0


def test_a_stored_model_meets_a_bulk_order_that_came_after_its_training():
    shop = Shop(ORIGIN, 200, alike("plain", 4, 50))
    model = fit_family("ets", shop.panel, 1)
    assert error(shop.beside_truth(model.forecast(shop.order("plain0", days_ago(1), 2000).panel)), "plain0") < 0.12


def year_back(shop, product):
    dataset = dataset_of(panel := shop.panel)
    series = panel.series["product"].to_list().index(product)
    batch = dataset.inputs(Windows(np.array([series]), np.array([panel.origin])))
    place = dataset.shape.seasonal.index("year_back")
    assert batch.seasonal_observed[..., place].all()
    return (batch.seasonal[..., place].sinh() * batch.scale).ravel().numpy()


def test_last_years_refit_and_bulk_order_are_not_what_a_model_looks_back_to():
    shop = Shop(ORIGIN, 1092, alike("plain", 6, 60) | {"refit": (60, silent(357, 315))}, horizon=8, frequency="1w")
    shop.order("plain0", days_ago(350), 5000)
    assert year_back(shop, "refit") == pytest.approx(420, rel=0.2)
    assert year_back(shop, "plain0") == pytest.approx(420, rel=0.2)


def test_the_end_of_a_season_is_still_zeros():
    def spring(day):
        return float((day - ORIGIN).days % 364 < 21 or (day - ORIGIN).days % 364 >= 280)

    shop = Shop(ORIGIN, 1092, alike("plain", 6, 60) | {"spring": (60, spring)}, horizon=6, frequency="1w")
    assert year_back(shop, "spring") == pytest.approx([420, 420, 420, 0, 0, 0], rel=0.25)


def test_a_closure_is_not_learnt_by_its_date():
    panel = Shop(ORIGIN, 200, {"refit": (60, silent(50, 30))}).panel
    window = Windows(np.array([0]), np.array([panel.origin - 55]))
    assert dataset_of(panel).truth(window, ordinary=True).usable.sum() == 5
    assert dataset_of(panel).truth(window).usable.sum() == 14


def test_a_rise_that_lasts_is_believed():
    shop = Shop(ORIGIN, 200, {"rises": (20, lambda day: 1 + 9 * (day >= days_ago(21)))})
    assert len(spikes_of(shop.panel).rows) == 3


def test_a_series_with_many_peaks_has_no_spikes():
    shop = Shop(ORIGIN, 300, {"lumpy": (10, lambda day: 1 + 19 * (day.toordinal() % 17 == 0))})
    assert spikes_of(shop.panel).rows.max(initial=0) < 4 * 17


def test_a_peak_on_promotion_is_no_spike():
    shop = Shop(ORIGIN, 200, alike("item", 2, 20), data={"known": ["promo"]})
    sales = shop.order("item0", days_ago(9), 130).order("item1", days_ago(9), 130).sales
    flagged = (pl.col("product") == "item0") & pl.col("date").is_in([days_ago(9), days_ago(150)])
    panel = panel_of(sales.with_columns(promo=flagged.cast(float)), shop.settings)
    assert panel.series_of(spikes_of(panel).rows).tolist() == [1]


def test_a_slow_sellers_quiet_weeks_are_no_gaps():
    history = dataset_of(Shop(ORIGIN, 400, alike("slow", 30, 0.1)).panel).history
    gaps = history.ordinary.gaps
    assert (~np.isin(gaps.start, history.panel.offsets)).sum() <= 12


@pytest.mark.parametrize("ago", [40, 30, 29, 28, 26, 10])
def test_a_window_cannot_tell_that_a_gap_will_end(ago):
    products = {"steady": (50, silent(60, 30)), "wakes": (9, lambda day: 0.02 + (day >= days_ago(30)))}
    shop = Shop(ORIGIN, 200, products).order("steady", days_ago(27), 900)
    whole = dataset_of(shop.panel, shop.panel.origin - 70)
    cut = replace(shop.panel, values=shop.panel.values.copy())
    for series in range(2):
        cut.values[cut.row_from(np.array([series]), cut.origin - ago)[0] : cut.offsets[series + 1]] = np.nan
    windows = Windows(np.arange(2), np.full(2, cut.origin - ago))
    seen, known = whole.inputs(windows), WindowDataset(cut, whole.preprocessor).inputs(windows)
    for name in ("scale", "past_target", "past_observed", "seasonal", "seasonal_observed", "summary"):
        torch.testing.assert_close(getattr(seen, name), getattr(known, name))
