"""Rows whose dates lie beyond the rest of the sales."""

from datetime import date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import polars as pl
import pytest
from polars.testing import assert_frame_equal
from support.gridding import SHOP_HOURS, grid_of, note_counts, origin_of, sales_of

PAST = datetime(2024, 3, 1)
TODAY = datetime.combine(date.today(), time())


def rows(days, items="abcdefghijkl", end=PAST, hours=(0,)):
    """Days count from `end`, the first that has no real sales."""
    times = [end + timedelta(days=day, hours=hour) for day in days for hour in hours]
    return pl.concat(sales_of(times, [1] * len(times), item) for item in items)


def assert_left_out(sales, strays, *settings, **data):
    clean, grid = (grid_of(each, *settings, **data) for each in (sales, pl.concat([sales, strays])))
    assert origin_of(grid) == origin_of(clean)
    assert_frame_equal(grid.to_frame(), clean.to_frame())
    assert note_counts(grid)["stray_times"] == strays.height
    assert f"row {sales.height + 1} (item" in grid.notes[0].message


@pytest.mark.parametrize("days", [[365], [27_000], [400, 2_900_000], [2], [40, 41, 42], range(20, 320, 15)], ids=str)
@pytest.mark.parametrize(
    ("frequency", "kind"), [("1d", "periods"), ("1w", "periods"), ("1d", "transactions"), ("1h", "transactions")]
)
def test_a_few_rows_after_a_gap_do_not_move_the_origin(days, frequency, kind):
    hours = (9, 15) if kind == "transactions" else (0,)
    assert_left_out(rows(range(-60, 0), hours=hours), rows(days, "z", hours=hours[-1:]), frequency, kind=kind)


def test_large_sales_lose_them_too(in_pieces):
    in_pieces(200)
    assert_left_out(rows(range(-60, 0)), rows([90], "c"), missing_rows="zero")


def test_one_series_loses_a_lone_row_far_ahead():
    assert_left_out(rows(range(-60, 0), "a"), rows([200], "a"))


def test_whole_days_are_strays_only_if_they_have_not_come_yet():
    assert_left_out(rows(range(-60, 0), end=TODAY), rows(range(30, 40), end=TODAY))
    assert origin_of(grid_of(rows([*range(-60, 0), 30]))) == PAST + timedelta(31)
    assert origin_of(grid_of(rows(range(-60, 5), end=TODAY))) == TODAY + timedelta(5)


@pytest.mark.parametrize("zone", [None, "Pacific/Auckland"])
def test_pre_orders_are_left_out_from_today_on(zone):
    today = datetime.combine(datetime.now(ZoneInfo(zone or "UTC")).date(), time())
    sales, orders = rows(range(-60, 0), end=today), rows(range(20), "abc", end=today)
    assert_left_out(sales, orders, "1d", {"timezone": zone}, kind="transactions")


def test_one_line_on_the_next_day_does_not_make_all_else_sell_nothing():
    assert_left_out(rows(range(-60, 0)), rows([0], "a"), kind="transactions")


def test_real_trade_after_a_closure_is_kept():
    small = grid_of(pl.concat([rows(range(-60, 0)), rows(range(10, 17), "a")]))
    hourly = pl.concat([rows(range(-20, 0), hours=range(8, 20)), rows([3], hours=[8])])
    assert origin_of(small) == PAST + timedelta(17)
    assert origin_of(grid_of(hourly, "1h", kind="transactions")) == PAST + timedelta(days=3, hours=9)


@pytest.mark.parametrize("column", ["time", "end"])
def test_an_interval_that_starts_or_ends_far_ahead(column):
    sales = rows(range(-20, 0), hours=[8]).with_columns(end=pl.col("time").dt.offset_by("12h"))
    moved = pl.col("end", column).dt.offset_by("300d") if column == "time" else pl.col("end").dt.offset_by("300d")
    grid = grid_of(
        pl.concat([sales.head(-1), sales.tail(1).with_columns(moved)]), "1h", SHOP_HOURS, kind="intervals", end="end"
    )
    assert origin_of(grid) == PAST - timedelta(hours=4)
    assert (grid.cells["units"].sum(), grid.on_display.height) == (pytest.approx(sales.height - 1), column == "end")
