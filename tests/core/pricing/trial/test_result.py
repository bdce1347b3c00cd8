from datetime import date, datetime, timedelta

import numpy as np
import polars as pl
import pytest
from support.markdowns import config_of, shown
from support.trials import sold

from shelfcast.config.pricing import TrialConfig
from shelfcast.pricing.trial import TrialResult, merged
from shelfcast.pricing.trial.comparison import Difference, compare
from shelfcast.pricing.trial.duration import days_needed, series_needed
from shelfcast.pricing.trial.expectations import COVARIATES
from shelfcast.pricing.trial.outcomes import MEASURES

ALL_CONTROL = {"control_share": 0.9999}
FOLLOWED = {8: (9, 1, 4), 12: (7, 2, 4), 16: (5, 3, 4)}
LATER = datetime(2026, 3, 7, 9)


def enrol(shop, *items, **settings):
    shop.plan([shown(item, {8: 9}) for item in items], trial=ALL_CONTROL, **settings)


def column(result, name):
    return dict(result.outcomes.select("item", name).rows())


def test_a_series_counts_from_the_total_that_was_open_at_enrolment(shop):
    shop.plan([sold("a", {8: (9, 3, 1), 10: (8, 0, 0)}, until=None)])
    result = shop.result([sold("a", {8: (9, 3, 1), 10: (8, 2, 5), 14: (5, 1, 6)})], waste_cost=0.5)
    figures = result.outcomes.select("revenue", "other_revenue", "waste", "value").row(0)
    assert figures == pytest.approx((2 * 8 + 5, 110, 4, 21 + 110 - 2))


@pytest.mark.parametrize("kind", ["periods", "transactions"])
def test_other_kinds_of_sales_are_measured_too(shop, kind):
    shop.data = {"kind": kind, "end": None}
    hourly = sold("a", {hour: (9 if hour < 12 else 7 if hour < 16 else 5, hour % 2, 1) for hour in range(8, 20)})
    shop.plan([hourly.drop("end")], trial=ALL_CONTROL)
    result = shop.result([hourly.drop("end")])
    assert result.outcomes.select("status", "revenue", "other_revenue", "waste").row(0) == ("complete", 24, 80, 4)
    assert result.arms["time_at_planned_price"].item() == 1


def test_times_with_a_zone_no_stock_count_and_no_expiry(shop):
    def zoned(*series):
        rows = pl.concat(series).with_columns(pl.col("time", "end").dt.replace_time_zone("Asia/Tokyo"))
        return [rows.with_columns(expiry=pl.when(pl.col("item") != "lasting").then("expiry"))]

    stocks = {"a": 10, "lasting": 10, "uncounted": None}
    shop.plan(zoned(*(shown(item, {8: 9}, stock) for item, stock in stocks.items())), trial=ALL_CONTROL)
    result = shop.result(zoned(*(sold(item, FOLLOWED, stock=stock) for item, stock in stocks.items())))
    assert column(result, "waste") == pytest.approx({"a": 4, "lasting": None, "uncounted": 0})
    assert column(result, "value") == pytest.approx({"a": 158, "lasting": None, "uncounted": 158})
    assert result.arms["time_at_planned_price"].item() == 1


def test_a_series_that_has_sold_out_does_not_count_before_its_expiry(shop):
    enrol(shop, "a")
    result = shop.result([sold("a", {8: (9, 10, 5)}, until=13)], datetime(2026, 3, 2, 19))
    assert (column(result, "status"), column(result, "value")) == ({"a": "running"}, {"a": None})
    assert result.headline.startswith("No result yet: 1 series are enrolled, and 0 have expired")


def test_full_price_sales_after_a_sell_out_are_filled_in_at_the_level_of_no_discount(shop):
    """The model said 1 an hour. The records say 2, less half of the discount."""
    shop.plan([shown("stays", {12: 9}), shown("goes", {12: 9})])
    stays = sold("stays", {12: (8, 1, 7.2), 16: (4, 1, 5.6)})
    result = shop.result([stays, sold("goes", {12: (6, 10, 3.6)}, until=14)])
    assert column(result, "other_revenue") == pytest.approx({"stays": 128, "goes": 36 + 6 * 20}, rel=1e-4)
    assert "has no record, as after a sell-out" in result.remarks[-1]


def test_an_open_row_holds_its_whole_date_back_and_is_then_estimated(shop):
    enrol(shop, "closed", "open", "gone")
    series = [sold("closed", FOLLOWED), sold("open", FOLLOWED, until=None)]
    assert set(column(shop.result(series), "status").values()) == {"awaited"}
    result = shop.result(series, LATER)
    assert column(result, "status") == {"closed": "complete", "open": "incomplete", "gone": "missing"}
    revenue, waste = column(result, "revenue")["open"], column(result, "waste")["open"]
    assert 0 < waste < 7 and revenue == pytest.approx(9 + 14 + 5 * (7 - waste))
    assert result.arms.select("enrolled", "counted", "incomplete", "missing").row(0) == (3, 2, 1, 1)
    assert any("left out for want of records" in line for line in result.remarks)


def test_a_tally_takes_corrections_and_outlasts_an_export_that_drops_its_rows(shop):
    enrol(shop, "corrected", "cut", "dropped")
    stored = shop.tally([sold(item, FOLLOWED) for item in ("corrected", "cut", "dropped")])
    fresh = shop.tally([sold("corrected", FOLLOWED | {16: (5, 6, 4)}), sold("cut", FOLLOWED)[1:]])
    units = dict(merged(stored, fresh).unnest("series").select("item", "units").rows())
    assert units == pytest.approx({"corrected": 9, "cut": 6, "dropped": 6})


@pytest.mark.parametrize(
    ("rows", "at_price", "made"),
    [
        (FOLLOWED, 1, 1),
        ({8: (9, 1, 4)}, 0, 0),
        ({8: (9, 1, 4), 13: (7, 2, 4), 18: (5, 3, 4)}, 5 / 8, 1 / 2),
        ({8: (9, 1, 4), 12: (7, 9, 4)}, 1, 1),  # sold out, so the second cut was not due
    ],
)
def test_how_far_a_store_followed_the_plan(shop, rows, at_price, made):
    enrol(shop, "a")
    result = shop.result([sold("a", rows)])
    assert result.arms.select("time_at_planned_price", "changes_made").row(0) == (at_price, made)
    assert ("sending the plans" in result.remarks[0]) == (at_price < 0.7)


def test_each_period_is_judged_by_the_plan_then_in_force(shop):
    enrol(shop, "a")
    for ladder in ([0.8], [0.6]):
        shop.plan([shown("a", {8: 9, 12: 7})], 15, current_policy=ladder)
    result = shop.result([sold("a", {8: (9, 1, 4), 12: (7, 1, 4), 15: (4, 1, 4)})])
    assert result.arms.select("time_at_planned_price", "changes_made").row(0) == (1, 1)


def test_a_changed_policy_is_reported(shop):
    enrol(shop, "a")
    enrol(shop, "b", current_policy=[0.5])
    assert "mix: the 10/30/50% ladder, the 50% ladder" in shop.result([sold("a", FOLLOWED)]).remarks[-1]


def test_the_result_is_the_difference_between_the_arms_and_survives_storing(shop, tmp_path):
    arms = (
        shop.plan([shown(f"{number}", {8: 9}) for number in range(80)], trial={"control_share": 0.5})
        .summary.select("item", "arm")
        .rows()
    )
    series = [sold(item, {8: (9, 1, 4), 12: (5, 2 + 3 * (arm == "optimised"), 4)}) for item, arm in arms]
    shop.result(series, waste_cost=1).save(tmp_path / "handed on")
    result = TrialResult.load(tmp_path / "handed on")
    differences = dict(result.differences.select("measure", "difference").rows())
    assert differences == pytest.approx({"value": 18, "revenue": 15, "other_revenue": 0, "waste": -3}, abs=1e-3)
    assert "on 80 series, the plans change value by +18.00 a series, or +94.7% of markdown revenue" in result.headline
    assert result.remarks[1].endswith("shows a gain.") and "long enough" in result.remarks[2]


def compared(values, optimised, share=0.5, known=0.0, item=None, **others):
    item = np.arange(len(values)) if item is None else item
    rows = pl.DataFrame({"item": item, "arm": np.where(optimised, "optimised", "control")}).with_columns(
        series=pl.struct("item"),
        status=pl.lit("complete"),
        control_share=share,
        **dict.fromkeys(("varied_share", "filled_other", "open_units", "unknown_price"), 0.0) | others,
        **dict.fromkeys(COVARIATES, known) | dict.fromkeys(MEASURES, values),
    )
    return (compare(rows, "optimised", config_of()) or {}).get("value")


def test_what_was_known_at_enrolment_narrows_the_interval():
    random = np.random.default_rng(0)
    known, optimised = random.normal(20, 10, 1000), random.random(1000) < 0.5
    values = known + optimised + random.normal(0, 1, 1000)
    assert compared(values, optimised).error == pytest.approx(10 * 2 / 1000**0.5, rel=0.1)
    assert compared(values, optimised, known=known).interval() == pytest.approx((0.9, 1.1), abs=0.08)


def test_shares_that_change_with_the_season_bias_nothing():
    share, place = np.repeat([0.1, 0.5], 500), np.arange(1000)
    assert compared(100 * share, place % 10 >= 10 * share, share).difference == pytest.approx(0, abs=1e-6)


def test_series_of_one_product_and_store_are_not_taken_as_independent():
    random, item = np.random.default_rng(0), np.arange(2000) // 50
    optimised = random.random(2000) < 0.5
    values = optimised * random.normal(0, 1, 40)[item]
    assert compared(values, optimised, item=item).error > 3 * compared(values, optimised).error


def test_the_sequential_interval_stands_a_look_every_night():
    nights = np.arange(1, 201)
    means = np.random.default_rng(0).normal(size=(2000, 200)).cumsum(axis=1) / nights
    so_far = [Difference(0, 0, night**-0.5, 0, 1000) for night in nights]
    once, always = [each.interval()[1] for each in so_far], [each.sequential_interval(0.5)[1] for each in so_far]
    assert (np.abs(means) < once).all(axis=1).mean() < 0.5
    assert 0.9 <= (np.abs(means) < always).all(axis=1).mean() < 0.96


def test_what_is_filled_in_widens_the_interval_however_many_series_there_are():
    optimised = np.arange(1000) % 2 == 0
    assert compared(np.zeros(1000), optimised, filled_other=5.0 + 3 * optimised).error == pytest.approx(0.3)
    assert compared(np.zeros(1000), optimised, open_units=2.0 * optimised, unknown_price=3.0).error == pytest.approx(
        1.5
    )


def test_there_is_no_interval_on_a_handful_of_series():
    assert compared(np.arange(100.0), np.arange(100) >= 29) is None


def test_the_time_needed_follows_from_the_noise_and_the_shares():
    days = [date(2026, 3, 1) + timedelta(number // 100) for number in range(1000)]
    counted = pl.DataFrame({"expiry": days, "control_share": 0.2, "varied_share": 0.0})

    def needed(error, filling=0.0, share=0.2, difference=0.0):
        value = Difference(0, difference, error, filling, 100)
        return series_needed(value, 1.645 + 0.842, counted, TrialConfig(control_share=share))

    assert needed(2) == needed(2, difference=50) == pytest.approx(3000, abs=5)
    assert needed(2, share=0.5) < 2100 < needed(2) < needed(2, filling=0.5)
    assert (needed(0.9), needed(2, filling=1.1), needed(2, share=0)) == (0, None, None)
    assert days_needed(3000, counted) == 30
