"""What it means where till lines have none: for a store's day, and for a product's last months."""

from datetime import datetime, timedelta

import numpy as np
import polars as pl
import pytest
from support.gridding import config_of, grid_of, note_counts, sales_of

from shelfcast.data.grid.quantise import quantise
from shelfcast.data.incremental.compaction import compact
from shelfcast.data.ingest import sales_from_frame
from shelfcast.data.large.compacted import Reach
from shelfcast.data.panel.build import build_panel

MONDAY = datetime(2024, 1, 1, 10)


def lines(by_day, item="a"):
    days = np.repeat(np.arange(len(by_day)), by_day)
    return sales_of([MONDAY + timedelta(int(day)) for day in days], [1] * len(days), item=item)


def unknown_days(by_day, **data):
    return grid_of(lines(by_day), kind="transactions", **data).cells["units"].is_null().arg_true().to_list()


@pytest.mark.parametrize(("orders", "basket"), [(0.05, 1), (1, 1), (0.4, 15), (2, 4)])
def test_a_small_shops_empty_days_are_zeros_but_its_long_closure_is_not(orders, basket):
    rng = np.random.default_rng(0)
    before, after = ([basket, *(basket * rng.poisson(orders, 300)), basket] for _ in range(2))
    assert unknown_days([*before, *[0] * 400, *after, *[basket] * 3]) == list(range(302, 702))


def test_a_busy_shops_empty_days_are_unknown_unless_the_config_says_zero():
    by_day = np.full(100, 40)
    by_day[holidays := [10, 11, 25, 40, 55, 72, 85, 93]] = 0
    by_day[6::7] = 0
    assert unknown_days(by_day) == [day for day in holidays if day % 7 != 6]
    grid = grid_of(lines(by_day), kind="transactions", missing_rows="zero")
    assert (grid.cells["units"].to_list(), note_counts(grid)) == (by_day.tolist(), {"silent_days": 7, "quiet_days": 14})


@pytest.mark.parametrize("day", [1, 15])
def test_rows_dated_by_month_keep_their_newest_month(day):
    times = [datetime(2024, month, day) for month in range(1, 7)] * 2
    assert grid_of(sales_of(times, [1] * 12), "1mo", kind="transactions").cells["units"].to_list() == [2] * 6


def slow_and_stopped():
    slow, stopped, gone, busy = (np.zeros(800, int) for _ in range(4))
    slow[[100, 250, 380]], stopped[:500], gone[5], busy[:] = 1, 1, 1, 1
    busy[np.random.default_rng(0).random(800) < np.where(np.arange(800) < 500, 0.5, 0)] = 0
    busy[[520, 790]] = 0
    items = {"slow": slow, "stopped": stopped * busy, "gone": gone, "busy": busy * 5}
    return pl.concat(lines(by_day, item) for item, by_day in items.items())


def test_a_slow_seller_is_not_discontinued():
    config = config_of(kind="transactions")
    panel = build_panel(quantise(slow_and_stopped(), config), None, config)
    assert panel.series.filter(panel.live)["item"].to_list() == ["busy", "slow"]


def test_compacted_history_is_judged_as_the_whole_is(tmp_path):
    config = config_of(kind="transactions")
    sales = sales_from_frame(slow_and_stopped(), config)
    whole = quantise(sales.shards, config)
    compact(sales, whole, config, Reach(30, 8)).save(tmp_path)
    kept = type(sales).load(tmp_path)
    recent = quantise(kept.shards, config, compacted=kept.compacted)
    assert kept.compacted.rows
    assert recent.to_frame().filter(item="busy").tail(20).equals(whole.to_frame().filter(item="busy").tail(20))
    assert build_panel(recent, None, config).live.tolist() == build_panel(whole, None, config).live.tolist()
