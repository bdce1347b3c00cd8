from datetime import date, datetime, timedelta

import polars as pl
import pytest
from polars.testing import assert_frame_equal
from support.gridding import SHOP_HOURS, at, grid_of, note_counts, origin_of, sales_of, units_by_time

from shelfcast.data.grid import FILLED, Grid
from shelfcast.errors import ConfigError, DataError


def days(first, count, step=1):
    return [at(first).date() + timedelta(days=step * day) for day in range(count)]


def units(grid):
    return grid.cells["units"].to_list()


def test_series_are_sorted_and_gaps_are_unknown():
    sales = sales_of(["03-04", "03-02", "03-01", "03-02"], [4, 9, 1, 2], item=["a", "b", "a", "a"])
    grid = grid_of(sales)
    assert grid.to_frame().select("item", "units").rows() == [("a", 1), ("a", 2), ("a", None), ("a", 4), ("b", 9)]
    assert grid.cells[FILLED].to_list() == [False, False, True, False, False]
    assert origin_of(grid) == at("03-05")


def test_zeros_fill_gaps_and_run_to_the_newest_row_but_a_null_stays_unknown():
    sales = sales_of(["03-01", "03-03", "03-05"], [1, None, 5], item=["a", "a", "b"], promo=[1.0, 0.0, 0.0])
    grid = grid_of(sales, missing_rows="zero", known=["promo"], as_of="03-09")
    assert units(grid) == [1, 0, None, 0, 0, 5]
    assert grid.cells["promo"].to_list() == [1, 1, 0, 0, 0, 0]


def test_zeros_stop_at_expiry():
    sales = sales_of(["03-01", "03-09"], [1, 1], item=["a", "b"], best_before=["2026-03-03", None])
    assert units(grid_of(sales, missing_rows="zero", expires="best_before")) == [1, 0, 0, 1]


def test_attributes_take_their_latest_value():
    sales = sales_of(["03-03", "03-02", "03-01", "03-01"], [1] * 4, item=list("aaab"), aisle=[None, "new", "old", None])
    assert grid_of(sales, static=["aisle"]).series.rows() == [("a", "new"), ("b", None)]


@pytest.mark.parametrize(
    ("frequency", "labels"),
    [
        ("1w", days("03-04", 3, 7)),
        ("2w", days("03-07", 3, 14)),
        ("3d", days("03-02", 3, 3)),
        ("1mo", [date(2026, 1, 31), date(2026, 2, 28), date(2026, 3, 31)]),
        ("1mo", [date(1969, 12, 1), date(1970, 1, 1), date(1970, 2, 1)]),
        ("1h", [at("03-02 07:30"), at("03-02 08:30"), at("03-02 09:30")]),
    ],
)
def test_periods_keep_the_labels_of_the_input(frequency, labels):
    grid = grid_of(sales_of(labels, [1, 2, 3]), frequency)
    assert grid.to_frame().select("time", "units").rows() == list(zip(labels, [1, 2, 3], strict=True))


def test_a_stray_date_does_not_relabel_the_weeks():
    wednesdays = days("01-07", 20, 7)
    given = [*wednesdays[:5], wednesdays[5] + timedelta(days=1), *wednesdays[6:]]
    assert grid_of(sales_of(given, [1] * 20), "1w").to_frame()["time"].to_list() == wednesdays


def test_finer_rows_are_summed_with_prices_by_quantity():
    sales = sales_of(days("03-02", 7), [3, 1, 0, 0, 0, 0, 0], price=[1.0, *[5.0] * 6], rain=[7.0, *[0.0] * 6])
    sales = sales.with_columns(shelf=pl.Series(["low", "top", *[None] * 5]))
    cell = grid_of(sales, "1w", price="price", known=["shelf"], observed=["rain"]).to_frame()
    assert cell.select("units", "price", "rain", "shelf").rows() == [(4, 2, 1, "top")]


def test_partly_covered_ends_and_periods_with_a_null_are_unknown():
    sold = [1] * 27
    sold[12] = None
    grid = grid_of(sales_of(days("03-04", 27), sold), "1w")
    assert units(grid) == [None, 7, None, 7, None]
    assert note_counts(grid)["partial_periods"] == 2


def test_weeks_and_days_are_whole_without_the_times_that_never_have_rows():
    no_sundays = [day for day in days("03-02", 21) if day.weekday() < 6]
    assert units(grid_of(sales_of(no_sundays, [1] * 18), "1w")) == [6, 6, 6]
    hours = [datetime(2026, 3, day, hour) for day in (2, 3, 4) for hour in range(8, 18)]
    assert units(grid_of(sales_of(hours, [1] * 30))) == [10, 10, 10]
    assert units(grid_of(sales_of(hours[:-1], [1] * 29))) == [10, 10, None]


def test_a_month_that_starts_on_a_closed_date_is_whole():
    grid = grid_of(sales_of(days("01-02", 58), [1] * 58), "1mo", {"closed_dates": ["2026-01-01"]})
    assert units(grid) == [30, 28]


def test_where_no_row_means_zero_a_late_starter_has_a_whole_week():
    sales = pl.concat([sales_of(days("03-02", 14), [1] * 14), sales_of(days("03-05", 1), [2], item="b")])
    assert units(grid_of(sales, "1w", missing_rows="zero")) == [7, 7, 2, 0]


def test_weeks_start_on_the_day_in_the_config():
    grid = grid_of(sales_of(days("03-01", 14), [1] * 14), "1w", {"week_starts": "sun"})
    assert units_by_time(grid, "%a %d") == {"Sun 01": 7, "Sun 08": 7}


@pytest.mark.parametrize(("policy", "kept"), [("sum", 7), ("first", 1), ("last", 4)])
def test_duplicates_follow_the_policy(policy, kept):
    grid = grid_of(sales_of(["03-02", "03-01", "03-02", "03-02"], [1, 9, 2, 4]), duplicates=policy)
    assert (units(grid), note_counts(grid)) == ([9, kept], {"duplicates": 2})


def test_duplicates_are_an_error_that_names_the_rows():
    sales = sales_of(["03-02", "03-01", "03-02"], [1, 2, 3], _file=["x.csv", "x.csv", "y.csv"], _row=[2, 3, 8])
    with pytest.raises(DataError, match=r"x.csv row 2 \(item a, 2026-03-02\); y.csv row 8 .*data.duplicates"):
        grid_of(sales)


def test_the_repeated_hour_is_one_cell_with_or_without_offsets():
    utc = pl.datetime_range(at("10-24 23:00"), at("10-25 02:00"), "1h", time_zone="UTC", eager=True)
    local = utc.dt.convert_time_zone("Europe/London").dt.replace_time_zone(None)
    for times in (utc, local):
        sales = pl.DataFrame({"item": "a", "time": times, "units": [1.0, 2, 3, 4]})
        grid = grid_of(sales, "1h", {"timezone": "Europe/London"})
        assert units_by_time(grid, "%H") == {"00": 1, "01": 5, "02": 4}


def test_unknown_prices_are_carried_forward_within_a_series_and_returns_are_kept():
    times = ["03-01", "03-02", "03-04", "03-01"]
    grid = grid_of(sales_of(times, [1, -2, 3, 4], item=list("aaab"), price=[2.0, 0.0, None, 0.0]), price="price")
    assert grid.cells["price"].to_list() == [2, 2, 2, 2, None]
    assert units(grid) == [1, -2, None, 3, 4]
    assert note_counts(grid) == {"unknown_prices": 3, "negative_sales": 1}


def test_closed_periods_leave_the_grid_and_their_sales_are_kept():
    times = ["03-02 21:00", "03-02 22:00", "03-03 03:00", "03-03 07:00", "03-03 23:00"]
    grid = grid_of(sales_of(times, [1, 2, 0, 4, None], price=[1.0, 9, 9, 1, 9]), "1h", SHOP_HOURS, price="price")
    assert units_by_time(grid) == {"03-02 21:00": 3, "03-03 07:00": 4}
    assert grid.cells["price"].to_list() == [1, 1]
    assert (note_counts(grid), origin_of(grid)) == ({"outside_hours": 1}, at("03-04 07:00"))


@pytest.mark.parametrize("as_of", ["03-04", "03-04 12:00"])
def test_nothing_from_the_origin_on_reaches_the_grid(as_of):
    past = sales_of(days("03-01", 3), [1, 2, 3], aisle=["x"] * 3)
    later = sales_of(days("03-04", 3), [9, 9, 9], item=["a", "new", None], aisle=["y"] * 3)
    grid, expected = grid_of(pl.concat([past, later]), static=["aisle"], as_of=as_of), grid_of(past, static=["aisle"])
    assert_frame_equal(grid.to_frame(), expected.to_frame())
    assert (grid.origin, grid.clock, grid.series.height) == (expected.origin, expected.clock, 1)


@pytest.mark.parametrize(
    ("sales", "settings", "message"),
    [
        (sales_of(["03-01"], [1]).clear(), {}, "no rows"),
        (sales_of(["03-01"], [1]), {"as_of": "03-01"}, "no whole period before 2026-03-01"),
        (sales_of(["03-01"], [1]), {"keys": ["items"]}, "no column 'items'. Did you mean 'item'"),
        (sales_of(["03-01", "03-02"], [1, 2], item=["a", None]), {}, "key 'item' is empty in 1 row: row 2"),
        (sales_of(["03-01", None], [1, 2]), {}, "'time' is empty in 1 row: row 2"),
        (sales_of(["03-01"], [float("inf")]), {}, "'units' is infinite"),
        (sales_of(["03-01"], [1], price=[-1.0]), {"price": "price"}, "'price' is negative in 1 row: row 1"),
        (sales_of(["03-01"], [1], price=["low"]), {"price": "price"}, "'price' holds String"),
        (sales_of(days("03-01", 2), [1, 2]), {"frequency": "1h"}, "no time of day"),
        (sales_of(days("03-01", 8, 7), [1] * 8), {}, "at least 7 such periods apart"),
        (sales_of(["03-01", "9026-03-02"], [1, 2]), {"frequency": "30m"}, r"latest is row 2 \(item a, 9026"),
        (sales_of(["2016-03-01", "03-02"], [1, 2]), {"read": {"max_cells": 999}}, "3,654 cells.*earliest is row 1"),
        (
            sales_of([*days("03-01", 200), date(2028, 3, 1)], [1] * 201),
            {"as_of": "2028-03-02"},
            "a year after.*row 201",
        ),
        (sales_of(["03-01 03:00"], [1]), {"frequency": "1h", "calendar": SHOP_HOURS}, "closed period"),
    ],
)
def test_bad_sales_are_refused(sales, settings, message):
    with pytest.raises(DataError, match=message):
        grid_of(sales, **settings)


def test_a_calendar_that_never_opens_is_refused():
    with pytest.raises(ConfigError, match="no open period"):
        grid_of(sales_of(["03-01"], [1]), calendar={"hours": [{"closed": True}]})


def test_a_saved_grid_loads_the_same(tmp_path):
    grid = grid_of(sales_of(days("03-04", 3, 7), [1, -2, 3]), "1w")
    grid.save(tmp_path)
    loaded = Grid.load(tmp_path)
    assert_frame_equal(loaded.to_frame(), grid.to_frame())
    assert (loaded.clock, loaded.origin, loaded.notes, loaded.on_display) == (grid.clock, grid.origin, grid.notes, None)
