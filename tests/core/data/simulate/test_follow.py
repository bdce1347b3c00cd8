"""Trading on under a plan, and the truth that it averages to."""

from datetime import timedelta

import numpy as np
import polars as pl
import pytest

from shelfcast.data.simulate import DEVELOPMENT, Market, Trading, Truth
from shelfcast.data.simulate.market import KEYS
from shelfcast.data.simulate.slots import EXPORT, before
from shelfcast.errors import DataError

NOON = EXPORT + timedelta(hours=2)


def trading_and_plan(name="demo"):
    """The plan takes two fifths off every price on display, at noon."""
    trading = Trading.play(Market.draw(0, stores=6, days=2, grocer=DEVELOPMENT[name]), 0)
    live = trading.records.filter(pl.col("end").is_null())
    return trading, live.select(*KEYS, time=NOON, price=(0.6 * pl.col("price")).round(2))


def test_the_next_export_keeps_the_past_and_shows_the_plan():
    trading, plan = trading_and_plan()
    after = trading.follow(plan, seed=1)
    ended = trading.records.drop_nulls("end")
    assert ended.join(after.records, on=ended.columns, how="anti").is_empty()
    assert after.records["end"].null_count() == 0
    new = after.records.filter(pl.col("start") > EXPORT).join(plan, on=KEYS, suffix="_planned")
    assert new.height > 50 and (new["start"] == NOON).all() and (new["price"] == new["price_planned"]).all()
    others = np.setdiff1d(np.arange(len(trading.now)), trading.rows_of(plan))
    assert np.array_equal(after.discounts[others], trading.discounts[others])
    assert after.records.equals(trading.follow(plan, seed=1).records)
    assert not after.records.equals(trading.follow(plan, seed=2).records)


def test_an_earlier_export_shows_only_what_had_happened():
    trading, plan = trading_and_plan()
    assert trading.follow(plan, seed=1, until=EXPORT).records.equals(trading.records)
    at_noon = trading.follow(plan, seed=1, until=NOON).records
    assert at_noon["start"].max() == at_noon["end"].max() == NOON and at_noon["end"].null_count() > 50


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"price": 100.0}, "never rise"),
        ({"price": 0.0}, "above zero"),
        ({"time": EXPORT - timedelta(hours=1)}, "from the export"),
        ({"time": EXPORT + timedelta(days=3)}, "until they expire"),
        ({"store": pl.lit("nowhere")}, "no series"),
    ],
)
def test_a_plan_that_cannot_be_played_is_refused(change, message):
    trading, plan = trading_and_plan()
    with pytest.raises(DataError, match=message):
        trading.follow(plan.with_columns(**change), seed=1)


@pytest.mark.parametrize("name", DEVELOPMENT)
def test_the_truth_is_the_mean_of_many_plays(name):
    trading, plan = trading_and_plan(name)
    live = trading[trading.rows_of(plan)]
    discounts, copies = live.discounts_under(plan), 40
    truth, ahead = Truth.of(live, discounts), ~before(live.now)
    plays = [live.follow(plan, seed) for seed in range(copies)]
    reduced = np.array([(play.reduced_units * ahead) for play in plays])
    full = np.array([(play.full_price_units * ahead).sum() for play in plays])
    revenue = (reduced * live.market.full_price[:, None] * (1 - discounts)).sum(axis=(1, 2))
    waste = live.stock_at(live.now).sum() - reduced.sum(axis=(1, 2))
    for drawn, expected in ((revenue, truth.revenue), (waste, truth.waste), (full, truth.full_price_units)):
        assert drawn.mean() == pytest.approx(expected.sum(), abs=3.5 * drawn.std() / copies**0.5)
