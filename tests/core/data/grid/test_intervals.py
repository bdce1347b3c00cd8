from datetime import timedelta

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from support.gridding import SHOP_HOURS, at, grid_of, note_counts, origin_of, sales_of, units_by_time

from shelfcast.data.grid import INTERVAL, SERIES, TICK, Grid
from shelfcast.errors import DataError

LONDON = {"timezone": "Europe/London"}


def intervals(*rows, item="a"):
    """Rows of start, end and units. Prices fall from 9."""
    starts, ends, units = zip(*rows, strict=True)
    end = pl.Series([at(end) for end in ends], dtype=pl.Datetime("us"))
    return sales_of(starts, units, item, end=end, price=[9.0 - place for place in range(len(rows))])


def spread(sales, calendar=SHOP_HOURS, frequency="30m", **data):
    return grid_of(sales, frequency, calendar, kind="intervals", end="end", price="price", **data)


def interval_totals(grid):
    return grid.cells.group_by(INTERVAL, maintain_order=True).agg("units")["units"].list.sum().to_list()


def test_boundaries_round_to_the_nearest_slot_and_totals_spread_evenly():
    grid = spread(intervals(("03-02 10:14", "03-02 10:45", 3), ("03-02 10:45", "03-02 11:44", 2)))
    assert units_by_time(grid, "%H:%M") == {"10:00": 1.5, "10:30": 1.5, "11:00": 2}
    assert grid.cells["price"].to_list() == [9, 9, 8]
    assert (interval_totals(grid), origin_of(grid)) == ([3, 2], at("03-02 11:30"))


def test_closed_hours_and_dates_take_no_share():
    calendar = SHOP_HOURS | {"closed_dates": ["2026-03-03"]}
    grid = spread(intervals(("03-02 21:30", "03-04 07:30", 4)), calendar)
    assert units_by_time(grid) == {"03-02 21:30": 2, "03-04 07:00": 2}


def test_hours_differ_by_store_and_weekday():
    sales = intervals(*[("03-07 21:00", "03-08 11:00", 10)] * 2, item=["big", "small"])
    calendar = SHOP_HOURS | {"hours": [{"where": {"item": "small"}, "days": "sun", "opens": "10:00"}]}
    assert spread(sales, calendar, "1h").cells["units"].to_list() == [2] * 5 + [5] * 2


def test_the_hour_that_clocks_skip_takes_no_share():
    grid = spread(intervals(("03-28 23:00", "03-29 03:00", 6)), LONDON, "1h")
    assert units_by_time(grid, "%H") == {"23": 2, "00": 2, "02": 2}


def test_a_scan_in_the_repeated_hour_may_seem_to_go_back():
    rows = ("10-25 00:00", "10-25 01:50", 4), ("10-25 01:50", "10-25 01:10", 1), ("10-25 01:10", "10-25 03:00", 2)
    naive = intervals(*rows)
    passes = {"time": ["earliest", "earliest", "latest"], "end": ["earliest", "latest", "latest"]}
    aware = naive.with_columns(
        pl.col(name).dt.replace_time_zone("Europe/London", ambiguous=pl.Series(which)) for name, which in passes.items()
    )
    for sales in (naive, aware):
        grid = spread(sales, LONDON)
        assert list(units_by_time(grid, "%H:%M")) == ["00:00", "00:30", "01:00", "01:30", "02:00", "02:30"]
        assert grid.cells["units"].sum() == 7


@pytest.mark.parametrize("zone", ["Asia/Kolkata", "Asia/Kathmandu"])
def test_slots_follow_the_local_clock_in_zones_off_the_hour(zone):
    sales = intervals(("03-02 04:25", "03-02 05:25", 2)).with_columns(pl.col("time", "end").dt.replace_time_zone("UTC"))
    assert units_by_time(spread(sales, SHOP_HOURS | {"timezone": zone}, "1h"), "%H:%M") == {"10:00": 2}


def test_an_interval_shorter_than_a_slot_joins_the_one_that_covers_the_slot():
    rows = ("03-02 09:00", "03-02 10:01", 2), ("03-02 10:01", "03-02 10:05", 5), ("03-02 10:05", "03-02 11:00", 4)
    grid = spread(intervals(*rows))
    assert grid.cells.select("units", "price").rows() == [(1, 9), (1, 9), (7, 7), (2, 7)]
    assert interval_totals(grid) == [2, 9]


def test_a_short_total_is_not_lost_in_the_row_on_display():
    sales = intervals(("03-02 10:01", "03-02 10:05", 5), ("03-02 10:05", None, None))
    assert units_by_time(spread(sales, as_of="03-02 11:00"), "%H:%M") == {"10:00": 5, "10:30": None}
    assert units_by_time(spread(sales), "%H:%M") == {"09:30": 5}


def test_a_total_from_closed_hours_goes_to_the_nearest_slot():
    assert units_by_time(spread(intervals(("03-02 22:10", "03-02 22:50", 1)))) == {"03-02 21:30": 1}


def test_rows_on_display_run_to_the_origin_and_keep_a_price_that_starts_there(tmp_path):
    rows = ("03-02 09:00", None, None), ("03-02 09:30", "03-02 10:00", 3), *[("03-02 10:00", None, None)] * 2
    spread(intervals(*rows, item=list("abbc"))).save(tmp_path)
    grid = Grid.load(tmp_path)
    assert grid.cells.select(SERIES, "units", "price").rows() == [(0, None, 9), (0, None, 9), (1, 3, 8)]
    assert grid.on_display.rows() == [(0, 9), (1, 7), (2, 6)]
    assert (grid.series.height, origin_of(grid)) == (3, at("03-02 10:00"))


def test_a_row_that_was_never_closed_stops_at_expiry():
    sales = intervals(("03-02 21:00", None, 2), ("03-05 10:00", None, None), item=["a", "b"])
    grid = spread(sales.with_columns(expiry=pl.Series(["2026-03-02", "2026-03-05"])), expires="expiry")
    assert units_by_time(grid) == {"03-02 21:00": None, "03-02 21:30": None}
    assert note_counts(grid) == {"sales_on_display": 1}


def test_a_gap_between_intervals_is_unknown():
    sales = intervals(("03-02 09:00", "03-02 09:30", 1), ("03-02 10:00", "03-02 10:30", 2))
    assert spread(sales).cells["units"].to_list() == [1, None, 2]
    assert interval_totals(spread(sales, missing_rows="zero")) == [1, 0, 2]


def test_as_of_shows_what_was_known_then():
    scanned = ("03-02 09:00", "03-02 10:00", 2)
    now = intervals(scanned, ("03-02 10:00", "03-02 12:00", 8), ("03-02 12:00", "03-02 13:00", 1))
    then = intervals(scanned, ("03-02 10:00", None, None))
    now, then = now.with_columns(rain=pl.Series([1.0, 2, 3])), then.with_columns(rain=pl.Series([1.0, None]))
    grid, expected = (spread(sales, as_of="03-02 11:00", observed=["rain"]) for sales in (now, then))
    assert grid.cells["units"].to_list() == [1, 1, None, None]
    assert_frame_equal(grid.cells, expected.cells)
    assert_frame_equal(grid.on_display, expected.on_display)


@pytest.mark.parametrize("ends", [("03-04", "03-05"), ("03-03", "03-04")])
def test_an_end_date_is_the_next_start_or_the_last_day(ends):
    sales = intervals(("03-02", ends[0], 4), ("03-04", ends[1], 3)).with_columns(pl.col("time", "end").dt.date())
    assert units_by_time(spread(sales, {}, "1d"), "%d") == {"02": 2, "03": 2, "04": 3}


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([("03-02 09:00", "03-02 10:01", 1), ("03-02 10:00", "03-02 11:00", 1)], "overlap.*row 1 .*row 2 "),
        ([("03-02 09:00", None, None), ("03-02 10:00", "03-02 11:00", 1)], "overlap.*row 1 .*row 2 "),
        ([("03-02 09:00", "03-02 08:00", 1)], "before the start in 1 row: row 1"),
        ([("03-02 09:00", "9026-03-02 10:00", 1)], "mistyped year"),
    ],
)
def test_impossible_intervals_are_refused(rows, message):
    with pytest.raises(DataError, match=message):
        spread(intervals(*rows))


@pytest.mark.parametrize("seed", range(24))
def test_every_total_is_conserved_exactly(seed):
    random = np.random.default_rng(seed)
    rows = []
    for item in range(25):
        moment = at(["03-27", "10-23"][seed % 2]) + timedelta(minutes=int(random.integers(3000)))
        for _ in range(random.integers(1, 5)):
            end = moment + timedelta(minutes=int(random.choice([0, 4, 20, 200, 1500]) * random.random()))
            rows.append((str(item), moment, end, float(random.integers(-1, 30))))
            moment = end + timedelta(minutes=int(random.choice([0, 0, 0, 50])))
        if random.random() < 0.3:
            rows.append((str(item), moment, None, None))
    sales = pl.DataFrame(rows, schema=["item", "time", "end", "units"], orient="row", infer_schema_length=None)
    if seed % 3:
        sales = sales.with_columns(pl.col("time", "end").dt.replace_time_zone("UTC"))
    calendar = [{}, SHOP_HOURS, {"opens": "18:15", "closes": "03:00"}, {"opens": "09:00"}][seed // 2 % 4] | {
        "timezone": ["Europe/London", "America/St_Johns", "Europe/Paris"][seed // 8],
        "hours": [{"where": {"item": ["1", "2", "3"]}, "days": "sat", "closed": True}],
    }
    shuffled = sales.with_columns(price=1.0).sample(fraction=1, shuffle=True, seed=seed)
    grid = spread(shuffled, calendar, ["30m", "30m", "1h", "3h", "1d"][seed % 5])

    totals = (dict(table.group_by("item").agg(pl.col("units").sum()).rows()) for table in (sales, grid.to_frame()))
    assert next(totals) == next(totals)
    assert all(total == round(total) for total in interval_totals(grid))
    assert not grid.cells.select(SERIES, TICK).is_duplicated().any()
    assert grid.cells[TICK].max() < grid.origin
