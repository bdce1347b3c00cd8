"""The figure of one series."""

import numpy as np
import polars as pl
import pytest
from support.shops import daily_sales, daily_settings, day

from shelfcast import DataError, Forecaster

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

ORIGIN, SHOWN = 400, 56
ROWS = daily_sales(stores=2, products=2, days=ORIGIN + 7).with_columns(
    pl.col("store").replace({"s0": "630", "s1": "631"}),
    units=pl.when(date=day(390), product="p1").then(50_000.0).otherwise("units"),
    empty=1.0 * (pl.col("date") == day(380)),
)
PLAN = ROWS.filter(pl.col("date") >= day(ORIGIN), (pl.col("store") == "630") | (pl.col("product") == "p1"))


@pytest.fixture(scope="module")
def forecaster():
    train, calendar = {"steps": 1, "event_effects": False}, {"events": {"fair": [day(402)]}}
    settings = daily_settings({"stockout": "empty"}, models=["ets"], train=train, calendar=calendar)
    return Forecaster(settings).fit(ROWS.filter(pl.col("date") < day(ORIGIN)))


def test_it_draws_the_series_own_sales_forecast_marks_and_parts(forecaster):
    figure = forecaster.plot({"store": 630, "product": "p1"}, plan=PLAN)
    chart, strip, totals, _ = figure.axes
    own, parts = (each.filter(store="630", product="p1") for each in (ROWS, forecaster.forecast_parts(plan=PLAN)))
    lines, first = {line.get_label(): line.get_ydata() for line in chart.lines}, ORIGIN - SHOWN
    assert chart.get_title("left") == "store 630 · product p1 · whole milk 1"
    np.testing.assert_array_equal(lines["Sales"], [*own["units"][first:ORIGIN], *[np.nan] * 7])
    np.testing.assert_array_equal(lines["Last year"][-7:], own["units"][ORIGIN - 364 : ORIGIN - 357])
    np.testing.assert_allclose(lines["Forecast"], parts["mean"], rtol=1e-4)
    drawn = {each.get_label(): each for each in chart.collections}
    assert set(drawn) == {"80% range", "One-off"}
    assert drawn["One-off"].get_offsets()[:, 0].tolist() == [390 - first]

    marked = {
        label.get_text(): [n for n in range(first, ORIGIN + 7) if any(p.contains_point((n - first, row)) for p in bars)]
        for row, (label, bars) in enumerate(
            zip(strip.get_yticklabels(), (each.get_paths() for each in strip.collections), strict=True)
        )
    }
    assert (marked["Event"], marked["Sold out"]) == ([402], [380])
    assert marked["Promotion"] == [number for number in range(first, ORIGIN + 7) if own["promotion"][number]]
    sums = parts.select("^from_.*$", "mean").sum().row(0)
    assert [bar.get_width() for bar in totals.patches] == pytest.approx(sums, abs=0.01)
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_it_draws_the_forecast_as_overrides_leave_it(forecaster):
    given = pl.DataFrame({"product": "p1", "from": day(ORIGIN), "to": day(ORIGIN + 1), "value": 900, "reason": "fair"})
    chart, _, totals, _ = forecaster.plot((631, "p1"), plan=PLAN, overrides=given).axes
    rows = forecaster.predict(plan=PLAN, overrides=given).filter(store="631", product="p1")
    lines = {line.get_label(): line.get_ydata() for line in chart.lines}
    np.testing.assert_allclose(lines["Forecast"], rows["mean"])
    np.testing.assert_allclose(lines["Before your adjustment"], rows["model_mean"])
    *parts, adjustment, total = (bar.get_width() for bar in totals.patches)
    assert (sum(parts), sum(parts) + adjustment) == pytest.approx((rows["model_mean"].sum(), total), abs=0.01)


@pytest.mark.parametrize(
    ("series", "words"),
    [
        ((6300, "P1"), "no series with store 6300 · product P1. The nearest: store 630 · product p1"),
        ({"name": "milk"}, "The nearest: store 630 · product p1"),
        ({"product": "p1"}, "2 series have product p1. Name one by its store and product: store 630"),
        ({"stor": 630}, "Did you mean 'store'"),
        ("p1", "A series is named by its store and product"),
        (("631", "p0"), "store 631 · product p0 · white loaf 0 has no forecast: it is left out as not in the plan"),
    ],
)
def test_a_series_that_is_not_one_of_the_forecasts_gets_near_matches(forecaster, series, words):
    with pytest.raises(DataError, match=words):
        forecaster.plot(series, plan=PLAN)
