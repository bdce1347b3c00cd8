"""Each trait shows in the truth or in the records."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from shelfcast.data.simulate import DEVELOPMENT, GROCERS, HELD_OUT, Grocer, Market, Trading, Truth
from shelfcast.data.simulate.cuts import OnStockLeft, RoundDiscounts
from shelfcast.data.simulate.dispersion import Dispersion
from shelfcast.data.simulate.displacement import ByDiscount, ByUnits
from shelfcast.data.simulate.market import KEYS
from shelfcast.data.simulate.response import ConstantElasticity, Exponential, Response, Saturating, Spike, Threshold
from shelfcast.data.simulate.slots import EXPORT, HOURS, SLOTS, SLOTS_A_DAY, before, slot_at
from shelfcast.data.simulate.time_effects import BargainHunters, Decay, LateRush
from shelfcast.data.simulate.visits import ByTheClock

DEPTHS = np.arange(9) / 10


def market(**traits):
    return Market.draw(0, stores=3, days=14, grocer=Grocer(**traits))


def played(**traits):
    return Trading.play(market(**traits), 0)


def last_slot_demand(drawn, discounts):
    return drawn.demand(np.broadcast_to(discounts[:, None], (1, len(discounts), SLOTS)))[..., -1]


def lift_by_step(shape):
    """The growth in log demand over each ten points of discount."""
    return np.diff(np.log(last_slot_demand(market(response=Response(shape), spike=Spike(0)), DEPTHS)[0]))


def test_the_response_has_its_shape():
    assert np.ptp(lift_by_step(Exponential())) < 1e-9
    assert np.ptp(lift_by_step(ConstantElasticity()) / np.diff(np.log(1 - DEPTHS))) < 1e-9
    saturating, threshold = lift_by_step(Saturating(0.3)), lift_by_step(Threshold(0.45, 0.05))
    assert (np.diff(saturating) < 0).all() and saturating[-1] < saturating[0] / 5
    assert threshold.argmax() == 4 and max(threshold[0], threshold[-1]) < threshold[4] / 20


def test_the_response_has_its_strength_and_differs_by_product():
    def log_lift(**settings):
        demand = last_slot_demand(market(response=Response(**settings), spike=Spike(0)), np.array([0, 0.5]))
        return np.log(demand[:, 1] / demand[:, 0])

    assert log_lift(strength=2) == pytest.approx(2 * log_lift())
    assert np.ptp(log_lift(contrast=0)) < 1e-9
    assert np.corrcoef(log_lift(contrast=-1), log_lift())[0, 1] < -0.8
    quirks = market().series.with_columns(lift=np.log(log_lift(contrast=0, by_product=0.3)))
    assert quirks["lift"].std() == pytest.approx(0.3, rel=0.3)
    assert quirks.group_by("product").agg(pl.col("lift").std())["lift"].max() < 1e-9


def test_a_spike_is_brief_or_long_and_follows_the_cut_or_the_label():
    cuts = np.where(np.arange(SLOTS) >= 44, np.array([0.2, 0.4])[:, None], 0)[None]

    def extra(**settings):
        return (
            market(spike=Spike(**settings)).demand(cuts)[0, :, 44:] / market(spike=Spike(0)).demand(cuts)[0, :, 44:] - 1
        )

    brief, long, label = extra(decay=0.5), extra(decay=0.9), extra(tied_to="label")
    assert brief[0, 0] > 0.25 and brief[1] == pytest.approx(2 * brief[0])
    assert brief[0, 6] < 0.02 * brief[0, 0] and long[0, 6] > 0.5 * long[0, 0]
    assert label[0, 0] > 0.25 and label[1] == pytest.approx(label[0])


def test_time_moves_reduced_demand_and_not_full_price_demand():
    plain = market()
    row = plain.start.argmin()
    start = plain.start[row]

    def factor(effect):
        drawn = market(time_effects=(effect,))
        assert np.array_equal(drawn.full_price_demand, plain.full_price_demand)
        return drawn.appeal[row] / np.where(plain.appeal[row], plain.appeal[row], np.nan)

    assert factor(Decay(20))[[start, start + 20, start + 40]] == pytest.approx([1, 0.5, 0.25])
    assert factor(LateRush(2, 5))[[SLOTS_A_DAY - 1, -1]] == pytest.approx([1, 3], abs=0.01)
    hunters = factor(BargainHunters(1, 18))
    assert hunters[HOURS == 12.25] == pytest.approx(1, abs=0.01) and hunters[HOURS > 21] == pytest.approx(2, abs=0.01)


def test_displacement_follows_the_discount_or_the_units_sold():
    def lost(displacement, luck=1.0):
        drawn = market(displacement=displacement, full_price_rate=5)
        return replace(drawn, luck=drawn.luck * luck).realised(np.full(drawn.appeal.shape, 0.3))[2].sum()

    assert lost(ByDiscount(), luck=2) == lost(ByDiscount()) == pytest.approx(lost(ByDiscount(2)) / 2)
    assert lost(ByUnits(), luck=2) == pytest.approx(2 * lost(ByUnits()), rel=0.03)
    assert lost(ByUnits(0.5)) == pytest.approx(lost(ByUnits()) / 2, rel=0.03)


@pytest.mark.parametrize(
    ("dispersion", "shows_in"),
    [
        (Dispersion(1e6), set()),
        (Dispersion(2), {"series"}),
        (Dispersion(1e6, store_day_shape=2), {"series", "store_day"}),
        (Dispersion(1e6, by_slot=1), {"slot"}),
    ],
)
def test_sales_are_over_dispersed_by_series_by_store_and_day_or_by_slot(dispersion, shows_in):
    drawn = market(dispersion=dispersion, spike=Spike(0), reduced_rate=0.1)
    trading = Trading.play(replace(drawn, series=drawn.series.with_columns(stock=10_000)), 0)
    due = drawn.demand(trading.discounts[:, None])[:, 0, 44:]
    surprise = trading.reduced_units[:, 44:] - due
    days = drawn.series.with_columns(surprise=surprise.sum(axis=1), due=due.sum(axis=1))
    pairs = pl.col("surprise", "due").sum() ** 2 - (pl.col("surprise", "due") ** 2).sum()
    between_series = days.group_by("store", "expiry_date").agg(pairs).select(pl.col("surprise", "due").sum()).row(0)
    between_slots = [(each.sum(axis=1) ** 2).sum() - (each**2).sum() for each in (surprise, due)]
    found = {
        "store_day": between_series[0] / between_series[1] > 0.15,
        "series": between_slots[0] / between_slots[1] > 0.15,
        "slot": (surprise**2).sum() / due.sum() > 1.7,
    }
    assert {name for name in found if found[name]} == shows_in


def test_staff_with_a_hunch_cut_unlucky_series_deeper_before_any_sale():
    def correlation(hunch):
        trading = played(cuts=OnStockLeft(hunch=hunch))
        first = trading.discounts[np.arange(len(trading.now)), trading.market.start]
        return np.corrcoef(first, trading.market.luck)[0, 1]

    assert correlation(0.1) < -0.25 and abs(correlation(0)) < 0.1


def test_round_discounts_are_few_and_nearly_always_deep_late_on():
    trading = played(cuts=RoundDiscounts((0.2, 0.5, 0.75)))
    assert set(trading.discounts[trading.scans]) == {0.2, 0.5, 0.75}
    assert (trading.discounts[:, 48:][trading.scans[:, 48:]] == 0.75).mean() > 0.85
    assert trading.records.select((pl.col("price").diff() < 0).over(KEYS).all()).item()


def test_rounds_keep_near_their_times_and_miss_some_series():
    trading = played(visits=ByTheClock((18, 44), jitter=1, missed=0.2))
    slots = np.nonzero(trading.scans)[1]
    assert np.abs(slots - np.where(slots < 30, 18, 44)).max() <= 4 and 0.8 < slots[slots > 30].std() < 1.3
    assert (slots > 30).sum() / len(trading.now) == pytest.approx(0.8, abs=0.05)


def test_one_ladder_has_one_path_of_discounts():
    trading = Trading.play(Market.draw(0, stores=1, grocer=GROCERS["one_ladder"]), 0)
    (path,) = np.unique(trading.discounts, axis=0)
    assert set(path) == {0, 0.25, 0.5, 0.75}


@pytest.mark.parametrize("recorded", ["never", "at_next_scan", "at_once"])
def test_a_sell_out_ends_the_last_row_at_expiry_at_the_next_scan_or_at_once(recorded):
    trading = played(sell_out_recorded=recorded, reduced_rate=0.6)
    last = trading.records.group_by(KEYS, maintain_order=True).last()
    own = trading[trading.rows_of(last)]
    empty_from = (own.reduced_units.cumsum(axis=1) - own.reduced_units < own.market.stock[:, None]).sum(axis=1)
    next_scan = np.where(own.scans & ~before(empty_from), np.arange(SLOTS), SLOTS).min(axis=1)
    due = {"never": np.full(len(last), SLOTS), "at_next_scan": next_scan, "at_once": empty_from}[recorded]
    ended = last["end"].is_not_null().to_numpy()
    assert np.array_equal(ended, due <= own.now) and (empty_from < next_scan).any() and (next_scan < SLOTS).any()
    nearest = last["end"].drop_nulls().dt.round("30m")
    assert np.array_equal(slot_at(last["expiry_date"].filter(ended), nearest), due[ended])
    assert (~ended & (own.stock_at(own.now) == 0)).any() == (recorded != "at_once")
    assert trading.records["end"].max() <= EXPORT


def test_waste_costs_what_the_grocer_says():
    free, costly = (Truth.of(each, each.held) for each in (played(waste_cost=0), played(waste_cost=0.5)))
    assert free.waste.sum() > 0 and free.value - costly.value == pytest.approx(0.5 * free.waste)


@pytest.mark.parametrize("grocers", [DEVELOPMENT, HELD_OUT], ids=["development", "held_out"])
def test_each_set_spans_the_kinds(grocers):
    def kinds(trait):
        return len({trait(grocer) for grocer in grocers.values()})

    counts = [
        kinds(lambda grocer: type(grocer.response.shape)),
        kinds(lambda grocer: grocer.spike.size and grocer.spike.tied_to),
        kinds(lambda grocer: tuple(map(type, grocer.time_effects))),
        kinds(lambda grocer: type(grocer.displacement)),
        kinds(lambda grocer: (type(grocer.visits), type(grocer.cuts), bool(getattr(grocer.cuts, "hunch", 0)))),
        kinds(lambda grocer: grocer.sell_out_recorded),
    ]
    assert counts == [4, 3, 4, 2, 4, 3]
