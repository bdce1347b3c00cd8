"""The correction of ranges, on the benchmark's simulated shop."""

import runpy
from dataclasses import replace
from datetime import timedelta
from functools import cache
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from shelfcast.data.grid import SERIES, TICK
from shelfcast.evaluation.ranges import Correction, beside_sales, fit_correction, sample
from shelfcast.evaluation.ranges.correction import SCHEMA

_BENCHMARK = runpy.run_path(str(Path(__file__).parents[3] / "benchmarks/ranges.py"))
Shop, START = _BENCHMARK["Shop"], _BENCHMARK["START"]
DAYS = 40
STEADY, NARROW = Shop(days=DAYS), Shop(days=DAYS, width=0.5)


@cache
def history(shop):
    panel, _, level = shop.history()
    panel = replace(panel, origin=panel.clock.tick_at(START) + shop.days)
    return panel, level, [sample(shop.forecast(panel, level, day), panel.config, START) for day in range(shop.days)]


def scored(shop):
    panel, _, record = history(shop)
    return beside_sales(record, panel)


def factors(shop, rows=None, champion=None, version=1, trained=0):
    """[span of leads, side], for tonight's forecast by the shop's model or by another."""
    panel, level, _ = history(shop)
    tonight = (champion or shop).forecast(panel, level, shop.days).with_columns(model_version=version)
    current = sample(tonight, panel.config, START + timedelta(trained))
    table = fit_correction(scored(shop) if rows is None else rows, current, panel).table
    return table.select("lower_factor", "upper_factor").to_numpy()


@pytest.mark.parametrize("shop", [{}, {"rate": 0.5}, {"rate": 3.0}, {"stock": 1.1}, {"shock": 0.3, "noise": 0.05}])
def test_true_ranges_are_left_alone(shop):
    assert factors(replace(STEADY, **shop)) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("shop", [{"width": 0.5}, {"width": 1.6}, {"width": 0.5, "stock": 1.3}])
def test_a_wrong_width_is_undone(shop):
    assert factors(replace(STEADY, **shop)) == pytest.approx(1 / shop["width"], rel=0.12)


def test_each_side_and_span_of_leads_has_its_own_factor():
    far = pl.when(pl.col("lead") > 3).then((pl.col("q0.9") + pl.col("q0.5")) / 2).otherwise("q0.9")
    found = factors(STEADY, scored(STEADY).with_columns(far.alias("q0.9")))
    assert found == pytest.approx(np.array([[1, 1], [1, 2]]), rel=0.1)


def test_leads_that_no_sales_have_reached_are_widened_with_the_others_but_never_narrowed():
    wide = replace(STEADY, width=1.6)
    widened, narrowed = (factors(shop, scored(shop).filter(pl.col("lead") <= 3)) for shop in (NARROW, wide))
    assert widened == pytest.approx(2, rel=0.1)
    assert narrowed[0].max() < 0.8
    assert narrowed[1].tolist() == [1, 1]


def test_night_after_night_it_settles_and_a_growing_shop_is_covered():
    settled = [each.table["upper_factor"][0] for each in NARROW.nights(every=4)[1][3:]]
    assert settled == pytest.approx([2] * 6, rel=0.1)
    rows = Shop(days=100, growth=0.35).nights(every=33)[0].filter(pl.col("night") > 50)
    held = dict(rows.group_by("corrected").agg(pl.col("actual").is_between("q0.1", "q0.9").mean()).rows())
    assert held[False] < 0.6
    assert held[True] == pytest.approx(0.8, abs=0.05)


def test_six_dates_are_too_few_and_one_freak_date_is_one_piece_of_evidence():
    ago = history(STEADY)[0].origin - pl.col("tick")
    assert (factors(NARROW, scored(NARROW).filter(ago <= 6)) == 1).all()
    assert (factors(NARROW, scored(NARROW).filter(ago <= 7)) > 1.5).all()
    freak = scored(STEADY).filter(ago <= 10).with_columns(pl.col("actual") * (1 + 4 * (ago == 1)))
    assert (factors(STEADY, freak)[:, 1] == 1).all()


def test_a_new_champion_inherits_a_blind_spot_but_not_what_it_has_mended_or_what_came_with_age():
    assert factors(NARROW, version=2, trained=DAYS) == pytest.approx(2, rel=0.1)
    assert factors(NARROW, champion=STEADY, version=2, trained=DAYS) == pytest.approx(1, abs=0.1)
    assert (factors(STEADY, champion=replace(STEADY, width=2.0), version=2, trained=DAYS) == 1).all()
    aged = scored(NARROW).with_columns(pl.col("age") + 100)
    assert not factors(NARROW, aged, version=2, trained=DAYS).size
    assert factors(NARROW, aged, trained=-100) == pytest.approx(2, rel=0.1)


def test_only_recorded_sales_before_the_origin_are_scored():
    panel, _, record = history(STEADY)
    estimated = pl.DataFrame({SERIES: [3], TICK: [panel.origin - 1]})
    rows, demand = beside_sales(record, panel, estimated), STEADY.history()[1]
    days = rows["tick"].to_numpy() - panel.clock.tick_at(START)
    assert days.max() == DAYS - 1
    assert (rows["actual"].to_numpy() == demand[rows["series"], days]).all()
    assert rows.filter(series=3)["tick"].max() == panel.origin - 2


def test_a_large_forecast_is_sampled_by_whole_series_and_the_same_ones_each_night():
    shop = Shop(series=2000, days=2)
    first, second = history(shop)[2]
    assert first.height == 4000 // 7 * 7
    assert first["item"].equals(second["item"])


def test_quantiles_stay_ordered_and_non_negative_and_scale_with_a_price_factor():
    values = {"q0.05": [0.0, 1, 8], "q0.1": [0.0, 2, 9], "q0.5": 10.0, "q0.9": 14.0, "q0.99": 20.0, "mean": 11.0}
    rows = pl.DataFrame({"series": 0, "target": "units", "time": [3, 2, 1], **values})
    correction = Correction(
        pl.DataFrame([("units", 1, 2, 2.0, 0.5, 9, 0.5), ("units", 3, 3, 0.5, 1.0, 9, 0.5)], SCHEMA, orient="row")
    )
    expected = [(0, 0, 10, 14, 20, 11), (0, 0, 10, 12, 15, 11), (6, 8, 10, 12, 15, 11)]
    assert correction(rows).select(*values).rows() == expected
    doubled = pl.col(*values) * 2
    assert correction(rows.with_columns(doubled)).equals(correction(rows).with_columns(doubled))
