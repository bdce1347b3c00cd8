"""The grocers to develop models on."""

from shelfcast.data.simulate.cuts import OnStockLeft, RoundDiscounts
from shelfcast.data.simulate.dispersion import Dispersion
from shelfcast.data.simulate.displacement import ByDiscount, ByUnits
from shelfcast.data.simulate.grocer import DEMO, Grocer
from shelfcast.data.simulate.response import ConstantElasticity, Response, Saturating, Spike, Threshold
from shelfcast.data.simulate.time_effects import BargainHunters, Decay, LateRush
from shelfcast.data.simulate.visits import AnyTime, ByTheClock

DEVELOPMENT = {
    "demo": DEMO,
    "round_labels": Grocer(
        response=Response(ConstantElasticity(), strength=0.85, contrast=0.7, by_product=0.1),
        spike=Spike(size=0.6, decay=0.9, damping=0.9),
        time_effects=(Decay(half_life=40),),
        displacement=ByDiscount(2.2),
        dispersion=Dispersion(series_shape=4),
        visits=AnyTime((0.02, 0.13, 0.4, 0.45)),
        cuts=RoundDiscounts((0.2, 0.3, 0.5, 0.75)),
        sell_out_recorded="never",
        reduced_rate=0.24,
        waste_cost=0.1,
    ),
    "hunches": Grocer(
        response=Response(Saturating(scale=0.5), strength=1.5, contrast=0.6, by_product=0.25),
        spike=Spike(size=0),
        time_effects=(BargainHunters(size=1.5, hour=18.5),),
        displacement=ByUnits(1.0),
        dispersion=Dispersion(series_shape=4, store_day_shape=15),
        cuts=OnStockLeft(hunch=0.1),
        sell_out_recorded="at_once",
        reduced_rate=0.19,
        full_price_rate=0.35,
        waste_cost=0.5,
    ),
    "clockwork": Grocer(
        response=Response(Threshold(at=0.38, width=0.07), strength=1.1, by_product=0.15),
        spike=Spike(size=1.2, decay=0.5, damping=1, tied_to="label"),
        time_effects=(LateRush(size=1.5, slots=8),),
        displacement=ByUnits(0.4),
        dispersion=Dispersion(series_shape=10, by_slot=0.8),
        visits=ByTheClock((18, 35, 44, 52), jitter=1.2, missed=0.15),
        cuts=OnStockLeft(first=0.2),
        sell_out_recorded="never",
        reduced_rate=0.17,
        full_price_rate=0.3,
        waste_cost=0,
    ),
}
