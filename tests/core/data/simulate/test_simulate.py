import numpy as np
import polars as pl
import pytest
from support.gridding import at

from shelfcast.config import load_config
from shelfcast.data.grid.quantise import quantise
from shelfcast.data.ingest import read_sales
from shelfcast.data.simulate import Market, Trading, write_demo
from shelfcast.data.simulate.slots import SLOTS

KEYS = ("store", "product", "expiry_date")


@pytest.fixture(scope="module")
def trading():
    return Trading.play(Market.draw(3), 3)


def test_the_demo_is_labelled_simulated_and_grids_without_a_warning(tmp_path):
    config = load_config(write_demo(tmp_path / "demo"))
    sales = read_sales(config).frame
    grid = quantise(sales, config)
    assert "simulated" in config.name and "simulated" in config.data.sales
    assert (grid.notes, grid.clock.start(grid.origin)) == ((), at("11-01 10:00"))
    assert grid.cells["reduced_units"].sum() == sales["reduced_units"].sum() > 0
    assert grid.on_display.height == sales["end"].null_count() > 50


def test_the_seed_decides_the_records(trading):
    assert Trading.play(Market.draw(3), 3).records.equals(trading.records)
    assert not Trading.play(Market.draw(4), 4).records.equals(trading.records)


def test_prices_fall_one_to_four_times_and_records_stop_at_a_sell_out(trading):
    left = pl.col("stock") - pl.col("reduced_units").cum_sum()
    series = trading.records.group_by(KEYS).agg(
        rows=pl.len(), falls=(pl.col("price").diff() < 0).all(), empty_scans=(left == 0).sum(), left=left.min()
    )
    assert set(series["rows"]) == {1, 2, 3, 4}
    assert series["falls"].all() and series["left"].min() == 0
    assert series["empty_scans"].max() == 1
    assert 0.1 < series["empty_scans"].mean() < 0.6


def test_sales_follow_the_true_demand_while_stock_lasts(trading):
    market, sold = trading.market, trading.reduced_units
    demand = market.demand(trading.discounts[:, None])[:, 0] * market.luck[:, None]
    ample = market.series["stock"].to_numpy()[:, None] - (sold.cumsum(axis=1) - sold) > 5
    assert sold[ample].sum() == pytest.approx(demand[ample].sum(), rel=0.04)


def test_staff_cut_deepest_on_what_sells_worst(trading):
    market = trading.market
    first_discount = trading.discounts[np.arange(len(market.start)), market.start]
    cover = market.series["stock"].to_numpy() / market.appeal.sum(axis=1)
    assert np.corrcoef(first_discount, np.log(cover))[0, 1] > 0.2


def test_a_cut_spikes_and_then_settles_higher(trading):
    market = trading.market[np.flatnonzero(trading.market.start < 20)[:1]]
    held, cut = market.demand(np.array([[[0.2] * SLOTS, [0.2] * 40 + [0.5] * 20]]))[0, :, 39:]
    lift = cut / held
    assert lift[0] == 1 and lift[1] > 1.2 * lift[-1]
    assert lift[-1] == pytest.approx(np.exp(0.3 * market.sensitivity[0]), rel=0.01)
