"""The grocers for the published figures. They stay unseen only if whoever tunes a model does not read this file."""

from shelfcast.data.simulate.cuts import OnStockLeft, RoundDiscounts
from shelfcast.data.simulate.dispersion import Dispersion
from shelfcast.data.simulate.displacement import ByDiscount, ByUnits
from shelfcast.data.simulate.grocer import Grocer
from shelfcast.data.simulate.response import ConstantElasticity, Exponential, Response, Saturating, Spike, Threshold
from shelfcast.data.simulate.time_effects import BargainHunters, Decay, LateRush
from shelfcast.data.simulate.visits import AnyTime, ByTheClock

HELD_OUT = {
    "held_out_1": Grocer(
        response=Response(Threshold(at=0.3, width=0.1), strength=1.25, contrast=0.5, by_product=0.2),
        spike=Spike(size=0.5, decay=0.88, damping=0.7, tied_to="label"),
        time_effects=(Decay(half_life=30), BargainHunters(size=0.8, hour=19.5)),
        displacement=ByDiscount(1.6),
        dispersion=Dispersion(series_shape=3),
        cuts=OnStockLeft(hunch=0.07, whim=0.1, first=0.2),
        sell_out_recorded="never",
        reduced_rate=0.33,
        full_price_rate=0.19,
        waste_cost=0.3,
    ),
    "held_out_2": Grocer(
        response=Response(Exponential(), strength=1.35, contrast=-0.8, by_product=0.2),
        spike=Spike(size=0),
        time_effects=(BargainHunters(size=1.2, hour=17.5),),
        displacement=ByUnits(0.9),
        dispersion=Dispersion(series_shape=8, by_slot=0.5),
        visits=AnyTime((0.05, 0.2, 0.4, 0.35)),
        cuts=RoundDiscounts((0.1, 0.25, 0.4, 0.5, 0.7), whim=0.12),
        sell_out_recorded="at_next_scan",
        reduced_rate=0.15,
        full_price_rate=0.35,
        waste_cost=0.35,
    ),
    "held_out_3": Grocer(
        response=Response(ConstantElasticity(), strength=0.7, contrast=1.3, by_product=0.15),
        spike=Spike(size=1.5, decay=0.55, damping=0.9),
        displacement=ByDiscount(0.4),
        dispersion=Dispersion(series_shape=7, store_day_shape=10),
        visits=ByTheClock((10, 33, 42, 50), jitter=1.8, missed=0.2),
        cuts=OnStockLeft(whim=0.1, first=0.2),
        sell_out_recorded="at_once",
        reduced_rate=0.14,
        waste_cost=0.6,
    ),
    "held_out_4": Grocer(
        response=Response(Saturating(scale=0.55), strength=1.7, contrast=1.1),
        spike=Spike(size=0.8, decay=0.85, damping=0.6),
        time_effects=(LateRush(size=1.0, slots=12),),
        displacement=ByUnits(0.45),
        dispersion=Dispersion(series_shape=5, store_day_shape=30, by_slot=0.25),
        visits=AnyTime((0.05, 0.25, 0.45, 0.25)),
        cuts=OnStockLeft(whim=0.08, first=0.28),
        sell_out_recorded="never",
        reduced_rate=0.14,
        full_price_rate=0.25,
        waste_cost=0.15,
    ),
}
