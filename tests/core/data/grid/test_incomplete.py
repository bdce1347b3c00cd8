"""Periods of which the export holds only a part."""

from datetime import datetime, timedelta

import numpy as np
import polars as pl
import pytest
from support.gridding import SHOP_HOURS, config_of, grid_of, note_counts

from shelfcast.data.grid import Grid
from shelfcast.data.panel.build import build_panel

MONDAY, DAYS, KEYS = datetime(2024, 1, 1), 70, ["store", "item"]
when, north = pl.col("time"), pl.col("store") == "north"


def moment(day, hour=0):
    return MONDAY + timedelta(days=day, hours=hour)


def lines(baskets=80, stores=("north", "south"), days=DAYS, seed=0):
    """Baskets of three items at random minutes from 08:00 to 20:00."""
    random, frames = np.random.default_rng(seed), []
    for store in stores:
        day = np.repeat(np.arange(days), random.poisson(baskets, days))
        minutes = day * 1440 + random.integers(480, 1200, len(day))
        frames.append(pl.DataFrame({"time": np.datetime64(MONDAY, "us") + minutes.astype("m8[m]"), "store": store}))
    return pl.concat(frames).join(pl.DataFrame({"item": list("abc")}), how="cross").with_columns(units=1.0)


def gridded(sales, frequency="1d", calendar=SHOP_HOURS, kind="transactions", **data):
    return grid_of(sales, frequency, calendar, kind=kind, keys=KEYS, **data)


def unknown(grid):
    return sorted(set(grid.to_frame().filter(pl.col("units").is_null()).select("store", "time").rows()))


@pytest.mark.parametrize(("frequency", "day"), [("1d", DAYS - 1), ("1w", DAYS - 7)])
def test_a_last_day_that_stops_at_noon_is_unknown(frequency, day):
    grid = gridded(lines().filter(when < moment(DAYS - 1, 12)), frequency)
    assert unknown(grid) == [("north", moment(day)), ("south", moment(day))]
    assert "stop at 2024-03-10 11:" in grid.notes[-1].message


@pytest.mark.parametrize("most_rows", [10**6, 150])
def test_models_read_the_usual_sales_in_its_place(most_rows, in_pieces, tmp_path):
    in_pieces(most_rows)
    sales = lines().filter(~north | (when < moment(DAYS - 1, 12)))
    gridded(sales).save(tmp_path)
    panel = build_panel(Grid.load(tmp_path), None, config_of("1d", SHOP_HOURS, kind="transactions", keys=KEYS))
    newest = panel.column("units")[panel.row_from(panel.everyone, panel.origin - 1)]
    by_day = sales.filter(item="a").group_by("store", when.dt.truncate("1d")).len().sort("store", "time")
    north_days, south_days = by_day["len"].to_numpy().reshape(2, DAYS)
    assert newest.tolist() == [north_days[-29:-1:7].mean()] * 3 + [south_days[-1]] * 3


def test_one_store_that_stops_loses_only_its_own_periods(in_pieces):
    sales = lines().filter(~north | (when < moment(DAYS - 1, 12)))
    hourly = unknown(gridded(sales, "1h"))
    assert hourly == [("north", moment(DAYS - 1, hour)) for hour in range(11, 20)]
    in_pieces(150)
    assert unknown(gridded(sales)) == [("north", moment(DAYS - 1))]


def test_small_stores_show_it_together():
    sales = lines(baskets=6, stores=list("ABCDEFGH"))
    found = unknown(gridded(sales.filter(when < moment(DAYS - 1, 12))))
    assert [store for store, day in found if day == moment(DAYS - 1)] == list("ABCDEFGH")


def test_an_early_closing_counts_once_a_later_day_has_come_or_the_calendar_has_it():
    sales = lines().filter(~when.is_between(moment(DAYS - 2, 12), moment(DAYS - 1)))
    assert gridded(sales).cells["units"].sum() == sales.height
    early = SHOP_HOURS | {"hours": [{"dates": ["2024-03-09"], "closes": "12:00"}]}
    assert unknown(gridded(sales.filter(when < moment(DAYS - 1)), calendar=early)) == []


def test_models_read_a_usual_day_for_one_that_was_never_completed():
    sales = lines().filter(~(north & when.is_between(moment(DAYS - 3, 12), moment(DAYS - 2))))
    grid = gridded(sales)
    assert (grid.cells["units"].sum(), [note.warning for note in grid.notes]) == (sales.height, [False])
    panel = build_panel(grid, None, config_of("1d", SHOP_HOURS, kind="transactions", keys=KEYS))
    read = panel.column("units")[panel.row_from(panel.everyone, panel.origin - 3)]
    by_day = sales.filter(item="a").group_by("store", when.dt.truncate("1d")).len().sort("store", "time")
    north_days, south_days = by_day["len"].to_numpy().reshape(2, DAYS)
    assert read.tolist() == [north_days[-31:-3:7].mean()] * 3 + [south_days[-3]] * 3


@pytest.mark.parametrize("frequency", ["1d", "1w"])
def test_new_closing_hours_are_learnt_in_three_days(frequency):
    def since(days):
        return note_counts(gridded(lines().filter((when < moment(DAYS - days)) | (when.dt.hour() < 14)), frequency))

    assert ("cut_short" in since(3), "cut_short" in since(4)) == (True, False)


@pytest.mark.parametrize("sold_out", [False, True])
def test_sales_with_a_stock_stand_and_warn_unless_it_has_run_out(sold_out):
    sales = lines().filter(when < moment(DAYS - 1, 12))
    sales = sales.with_columns(stock=(pl.len().over(KEYS) + (not sold_out)).cast(pl.String))
    grid = gridded(sales, stock={"units": "stock"})
    assert (grid.cells["units"].sum(), grid.estimates) == (sales.height, None)
    assert ["stock left may be too high" in note.message for note in grid.notes] == [True] * (not sold_out)


@pytest.mark.parametrize("frequency", ["1d", "1w"])
def test_a_store_that_has_closed_warns_for_four_weeks(frequency):
    def warns(last_day):
        return any(
            note.warning for note in gridded(lines().filter(~north | (when < moment(last_day))), frequency).notes
        )

    assert (warns(DAYS - 19), warns(DAYS - 33)) == (True, False)


def test_a_weekday_that_always_ends_early_and_a_quiet_day_are_whole():
    sundays = lines().filter((when.dt.weekday() < 7) | (when.dt.hour() < 12))
    quiet = lines().filter((when < moment(DAYS - 1)) | (when.dt.minute() < 20))
    assert unknown(gridded(sundays)) == unknown(gridded(quiet)) == []


@pytest.mark.parametrize("baskets", [3, 12, 60])
def test_ordinary_days_are_whole(baskets):
    assert "cut_short" not in note_counts(gridded(lines(baskets, stores=list(map(str, range(40))), days=30)))


def without(sales, days, who=True):
    return sales.filter(~(((when - MONDAY).dt.total_days().is_in(days)) & who))


def daily_rows(days=DAYS):
    return lines(days=days).group_by("store", "item", when.dt.truncate("1d")).agg(pl.sum("units")).sort("time")


@pytest.mark.parametrize(("kind", "sales"), [("periods", daily_rows), ("transactions", lines)])
def test_a_week_that_lacks_days_is_unknown_but_an_earlier_holiday_is_not(kind, sales):
    gappy = without(without(sales(), [10, 65]), [22, 23, 24], north)
    grid = gridded(gappy, "1w", kind=kind)
    assert unknown(grid) == [("north", moment(21)), ("south", moment(63))]
    assert "2024-03-06, 2024-01-25" in grid.notes[-1].message


def test_a_store_that_often_has_no_row_lacks_no_day():
    assert unknown(gridded(without(daily_rows(), range(5, DAYS, 6)), "1w", kind="periods")) == []


def test_a_weekly_file_that_is_dated_a_day_off_lacks_no_day():
    weekly = daily_rows(2 * DAYS).filter(when.dt.weekday() == 5)
    late = pl.when(north & (when == when.max())).then(when.dt.offset_by("1d")).otherwise(when).alias("time")
    grid = gridded(weekly.with_columns(late), "1w", kind="periods")
    assert (unknown(grid), note_counts(grid)) == ([], {})


def test_closures_and_days_off_are_not_missing():
    sales = without(daily_rows(), [64, 65, 66, *range(6, DAYS, 7)])
    closed = {"closed_dates": ["2024-03-05", "2024-03-06", "2024-03-07"]}
    assert unknown(gridded(sales, "1w", closed, "periods")) == []


def test_where_no_row_means_zero_only_the_newest_week_waits():
    grid = gridded(without(daily_rows(), [22, 23, 24, 64, 65, 66]), "1w", kind="periods", missing_rows="zero")
    assert unknown(grid) == [("north", moment(63)), ("south", moment(63))]
    assert note_counts(grid)["days_missing"] == 4
