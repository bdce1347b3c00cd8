from datetime import timedelta

import numpy as np
import polars as pl
import pytest
from support.gridding import SHOP_HOURS, at, grid_of, note_counts, origin_of, sales_of, units_by_time

MORNING = {"opens": "07:00", "closes": "09:00"}


def till(sales, frequency="1h", calendar=MORNING, **data):
    return grid_of(sales, frequency, calendar, kind="transactions", **data)


def test_lines_are_summed_with_returns_netted_and_prices_by_quantity():
    times = ["03-02 07:05", "03-02 07:05", "03-02 07:59", "03-03 07:00"]
    grid = till(sales_of(times, [3, 1, -1, 2], price=[1.0, 5.0, 9.0, 4.0]), price="price")
    assert grid.cells.select("units", "price").rows() == [(3, 2), (0, 2), (2, 4)]
    assert origin_of(grid) == at("03-03 08:00")


def test_a_slot_of_returns_alone_keeps_its_price():
    grid = till(sales_of(["03-02 07:05"], [-2], price=[3.0]), price="price")
    assert grid.cells.select("units", "price").rows() == [(-2, 3)]


def test_lines_outside_opening_hours_go_to_the_nearest_open_slot_before_the_origin():
    grid = till(sales_of(["03-02 06:50", "03-02 09:00", "03-03 05:00", "03-04 06:59"], [1, 2, 4, 8]))
    assert units_by_time(grid) == {"03-02 07:00": 1, "03-02 08:00": 2, "03-03 07:00": 4, "03-03 08:00": 8}
    assert (note_counts(grid), origin_of(grid)) == ({"outside_hours": 4}, at("03-04 07:00"))


@pytest.mark.parametrize("keys", [["item", "shop"], ["item", "filiale"]])
def test_a_day_on_which_a_store_sold_nothing_is_unknown_for_that_store_only(keys):
    times = ["03-02 08:00", "03-04 08:00", "03-02 08:00", "03-03 08:00", "03-04 08:00"]
    sales = sales_of(times, [1] * 5, item=list("aaabc"), **{keys[1]: list("NNSSS")})
    grid = till(sales, "1d", keys=keys)
    assert grid.to_frame().filter(item="a")["units"].to_list() == [1, None, 1, 1, 0, 0]
    assert note_counts(grid) == {"silent_days": 1}


def test_empty_slots_can_be_unknown():
    grid = till(sales_of(["03-02 07:00", "03-03 07:00"], [1, 2]), missing_rows="unknown")
    assert grid.cells["units"].to_list() == [1, None, 2]


def test_lines_after_midnight_belong_to_the_evening_before():
    sales = sales_of(["03-02 23:00", "03-03 01:00", "03-04 23:30"], [1, 2, 4])
    late = {"opens": "23:00", "closes": "02:00"}
    assert units_by_time(till(sales, "1d", late), "%d") == {"02": 3, "03": None, "04": 4}
    assert till(sales, "1h", late).cells["units"].to_list() == [1, 0, 2, None, None, None, 4]


def test_a_week_that_the_export_cuts_short_is_unknown():
    times = [at("03-02 08:10") + timedelta(days=day, minutes=day) for day in range(17)]
    assert till(sales_of(times, [1] * 17), "1w").cells["units"].to_list() == [7, 7, None]


@pytest.mark.parametrize("seed", range(8))
def test_units_are_conserved(seed):
    random = np.random.default_rng(seed)
    times = [at("10-20") + timedelta(minutes=int(minute)) for minute in random.integers(0, 9 * 1440, 300)]
    sales = sales_of(times, random.integers(-2, 9, 300), item=random.choice(list("abc"), 300))
    hours = [{"where": {"item": "a"}, "days": "sun", "closed": True}]
    calendar = {"timezone": "Europe/London", "hours": hours} | (SHOP_HOURS if seed % 2 else {})
    frame = till(sales, ["30m", "2h", "1d"][seed % 3], calendar).to_frame()
    given, gridded = (dict(table.group_by("item").agg(pl.col("units").sum()).rows()) for table in (sales, frame))
    assert gridded == given


def test_the_config_can_name_the_store():
    sales = sales_of(["03-02 08:00", "03-03 08:00", "03-04 08:00"], [1] * 3, item=list("aba"), size=["L"] * 3)
    assert till(sales, "1d", keys=["item", "size"]).cells["units"].to_list() == [1, 0, 1, 1, 0]
    assert till(sales, "1d", keys=["item", "size"], store="item").cells["units"].to_list() == [1, None, 1, 1, None]
