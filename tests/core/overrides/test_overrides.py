"""Overrides on a forecast of 10 a day, for three stores of four products, from 31 January to 6 February."""

from datetime import date, datetime

import polars as pl
import pytest
from polars.testing import assert_frame_equal
from support.markdowns import config_of, laid_out, shown
from support.report_pages import flat_forecast
from support.shops import daily_sales, daily_settings, day, panel_of

from shelfcast.config import parse_config
from shelfcast.data.ingest import source_files
from shelfcast.errors import DataError
from shelfcast.overrides import Overrides, adjust, model_forecast
from shelfcast.overrides.results import by_reason, merged, tally

SALES = daily_sales(days=30)
PANEL = panel_of(SALES, daily_settings())
ONE = {"store": "s1", "product": "p2"}


def row(first=None, last=None, reason="why", **cells):
    return {"from": first and day(first), "to": last and day(last), "reason": reason, **cells}


def applied(*rows, panel=PANEL, forecast=None):
    forecast = flat_forecast(panel) if forecast is None else forecast
    made = adjust(forecast, panel, Overrides.from_frame(pl.DataFrame(rows), panel.config))
    return made.beside(forecast), [unused.message for unused in made.unused]


def means(forecast, **where):
    return pytest.approx(forecast.filter(**where or ONE)["mean"].to_list())


def test_a_factor_moves_the_mean_and_the_range_of_its_group_and_dates_only():
    forecast, unused = applied(row(31, 32, store_type="SMALL", category="milk", factor=1.5))
    moved = forecast.filter(pl.col("mean") != 10)
    assert moved.select("store", "product", "time").rows() == [
        ("s0", product, day(number)) for product in ("p1", "p3") for number in (31, 32)
    ]
    assert moved.drop("store", "product", "target", "time", "origin").unique().rows() == [
        (15, 9, 15, 21, 1, 10, 6, 10, 14, "why")
    ]
    assert (forecast["override_reason"].count(), unused) == (4, [])
    assert_frame_equal(model_forecast(forecast), flat_forecast(PANEL))


def test_a_value_is_a_total_shared_as_the_model_would():
    own = flat_forecast(PANEL, pl.when(product="p0").then(30.0).otherwise(10.0))
    forecast, _ = applied(row(30, 31, store="s1", value=240), forecast=own)
    assert means(forecast, store="s1", time=day(31)) == [60, 20, 20, 20]


def test_a_value_keeps_its_share_for_open_days_outside_the_horizon():
    panel = panel_of(SALES, daily_settings(calendar={"closed_dates": [day(28)]}))
    assert means(applied(row(27, 31, **ONE, value=400), panel=panel)[0]) == [100, 100, *[10] * 5]
    assert means(applied(row(36, 39, **ONE, value=400))[0]) == [*[10] * 6, 100]


def test_a_value_where_the_model_expects_nothing_gets_a_range_but_a_closed_day_gets_no_share():
    own = flat_forecast(PANEL, pl.when(time=day(31)).then(0.0).otherwise(10.0))
    assert means(applied(row(30, 32, **ONE, value=60), forecast=own)[0]) == [30, 0, 30, *[10] * 4]
    forecast, unused = applied(row(31, 31, **ONE, value=100), row(31, 31, store="s0", factor=2), forecast=own)
    assert forecast.filter(**ONE, time=day(31)).select("mean", "^q.*$").row(0) == pytest.approx(
        (100, 62, 97, 142), abs=1
    )
    (message,) = unused
    assert "row 2) has no effect: the model expects no sales there" in message


@pytest.mark.parametrize("order", [1, -1])
def test_factors_multiply_and_every_value_is_met_in_any_order(order):
    rows = [
        row(30, 30, "order", **ONE, value=50),
        row(30, 30, "budget", store="s1", value=130),
        row(30, 31, "heat", product="p0", factor=2),
        row(31, 31, "fair", store="s1", factor=3),
    ]
    forecast, unused = applied(*rows[::order])
    assert (means(forecast, store="s1", time=day(30)), unused) == ([40, 20, 50, 20], [])
    assert forecast.filter(store="s1", product="p0").select("mean", "override_reason").rows()[1:3] == [
        (60, "fair; heat"),
        (10, None),
    ]


def test_rows_with_no_effect_are_reported_but_history_is_not():
    panel = panel_of(SALES, daily_settings(calendar={"closed_dates": [day(33)]}))
    causes = {
        "no series has category 'bred'. Did you mean 'bread'?": row(category="bred", factor=2),
        "no series has store 's0' and store_type 'big'": row(store="s0", store_type="big", factor=2),
        "closed, expired or not yet forecast": row(33, 33, factor=2),
        "no effect yet": row(50, 51, factor=2),
        "it repeats the overrides frame, row 4": row(50, 51, factor=2),
        "a value sets all of its periods": row(30, 30, **ONE, factor=2),
        "other values set all of its periods": row(30, 30, **ONE, value=7),
        "narrower values already come to 80": row(30, 30, store="s1", value=60),
    }
    forecast, unused = applied(
        *causes.values(),
        row(30, 30, **ONE, value=80),
        row(5, 29, store="gone", factor=2),
        panel=panel,
        forecast=flat_forecast(panel).filter(pl.col("time") != day(33)),
    )
    assert len(unused) == len(causes)
    for number, cause in enumerate(causes, 1):
        assert any(f"row {number})" in message and cause in message for message in unused), cause
    assert means(forecast, store="s1", time=day(30)) == [0, 0, 80, 0]


def test_times_of_day_and_the_stock_limit_an_override():
    panel = laid_out(config_of(), shown("pie", {9: 8}, stock=30))[1]
    own = flat_forecast(panel, 2.0)
    times = own["time"].unique().sort()
    two_periods = {"from": times[0], "to": times[2], "reason": "rush"}
    assert means(applied(two_periods | {"factor": 2}, panel=panel, forecast=own)[0], target="reduced") == [4, 4, 2, 2]
    forecast, unused = applied(two_periods | {"target": "reduced", "value": 40}, panel=panel, forecast=own)
    assert means(forecast, target="reduced") == [20, 10, 0, 0]
    assert forecast["q0.9"].max() <= 30 and "the stock is 10 short" in unused[0]


@pytest.mark.parametrize(("end", "days"), [("2024-02-02 00:00", 1), ("2024-02-02", 2), ("2024-02-02 00:01", 2)])
def test_an_evening_that_ends_at_midnight_takes_none_of_the_next_day(end, days):
    forecast, _ = applied({"from": "2024-02-01 18:00", "to": end, "factor": 2, "reason": "match", **ONE})
    assert forecast.drop_nulls("override_reason")["time"].to_list() == [day(31), day(32)][:days]


@pytest.mark.parametrize(
    ("line", "fault"),
    [
        ("s1,2024-02-01,2024-02-02,,,x", "neither a factor nor a value"),
        ("s1,2024-02-01,2024-02-02,2,5,x", "both a factor and a value"),
        ("s1,2024-02-01,2024-02-02,-1,,x", "the factor -1 is not from 0"),
        ("s1,2024-02-01,2024-02-02,20%,,x", "write a factor of 1.2"),
        ("s1,2024-02-01,2024-02-02,lots,,x", "'lots' in column 'factor' is not a number"),
        ("s1,2024-02-01,2024-02-02,,-5,x", "the value -5"),
        ("s1,2024-02-01,,,5,x", "needs both `from` and `to`"),
        ("s1,2024-02-03,2024-02-02,2,,x", "it ends on 2024-02-02, before it starts"),
        ("s1,soon,2024-02-02,2,,x", "'soon' in column 'from' is not a date"),
        ("#N/A,2024-02-01,2024-02-02,2,,x", "'#N/A' in column 'store' names nothing"),
        ("s1,2024-02-01,2024-02-02,2,,", "no reason"),
    ],
)
def test_a_bad_row_is_named_with_its_cause(tmp_path, line, fault):
    (tmp_path / "o.csv").write_text(f"store,from,to,factor,value,reason\n,,,2,,fine\n{line}\n")
    with pytest.raises(DataError) as refusal:
        Overrides.read(parse_config(daily_settings(overrides="o.csv"), tmp_path))
    assert str(refusal.value).startswith("o.csv, row 3: ") and fault in str(refusal.value)


def test_a_misspelt_column_does_not_widen_a_row_to_every_series():
    with pytest.raises(DataError, match="Did you mean 'store'"):
        applied(row(stor="s1", factor=2))
    assert applied(row(store="s1", factor=2, Notes="by phone"))[0]["override_reason"].count() == 28


@pytest.mark.parametrize("content", ["", "store,from,to,factor,reason\n"])
def test_an_empty_file_among_the_sales_adjusts_nothing_and_is_no_sales_file(tmp_path, content):
    (tmp_path / "o.csv").write_text(content)
    config, own = parse_config(daily_settings({"sales": "."}, overrides="o.csv"), tmp_path), flat_forecast(PANEL)
    assert_frame_equal(adjust(own, PANEL, Overrides.read(config)).beside(own).select(own.columns), own)
    assert source_files(config.data.sales, config) == []


def test_a_key_may_have_the_name_of_one_of_the_files_own_columns():
    data = {"sales": "", "keys": ["value"], "time": "date", "targets": ["units"]}
    sales = pl.DataFrame({"value": ["007", "8"], "date": date(2024, 1, 1), "units": 1.0})
    panel = panel_of(sales, {"name": "x", "data": data, "frequency": "1d", "horizon": 1})
    assert applied(row(1, 1, value=7, override_value=3), panel=panel)[0]["mean"].to_list() == [3, 10]


def test_each_period_is_judged_once_as_it_was_last_published():
    """Everything sells 10, but s0 sold 20 and one of its days sold out."""
    sold_out = ((pl.col("date") == day(27)) & (pl.col("product") == "p0")).cast(float)
    sales = SALES.with_columns(units=pl.when(store="s0").then(20.0).otherwise(10.0), empty=sold_out)
    settings = daily_settings({"stockout": "empty"})

    def published(origin, *rows):
        then = panel_of(sales.filter(pl.col("date") < day(origin)), settings)
        return applied(*rows, panel=then)[0] if rows else flat_forecast(then)

    forecasts = [
        published(29),
        published(28, row(26, 29, "fair", store="s0", factor=1.9)),
        published(26, row(26, 29, "fair", store="s0", factor=1.5), row(26, 26, "rival", **ONE, factor=0.5)),
    ]
    panel = panel_of(sales, settings)
    tallies = tally(forecasts, panel)
    assert by_reason(tallies).select("reason", "rows", "model_error", "error", "verdict").rows() == [
        ("fair", 15, 150, 7 * 5 + 8 * 1, "helped"),
        ("rival", 1, 0, 5, "hurt"),
    ]
    for still_read in (0, 2, 3):
        assert_frame_equal(merged(tallies, tally(forecasts[:still_read], panel), datetime(2024, 1, 31)), tallies)
