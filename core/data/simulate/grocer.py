"""A kind of grocer: how its shoppers and its staff behave."""

from dataclasses import dataclass, field
from typing import Literal

from .cuts import FixedLadder, OnStockLeft, RoundDiscounts
from .dispersion import Dispersion
from .displacement import ByDiscount, ByUnits
from .response import Response, Spike
from .time_effects import TimeEffect
from .visits import AnyTime, ByTheClock


@dataclass(frozen=True)
class Grocer:
    """The defaults are the demo's."""

    response: Response = field(default_factory=Response)
    spike: Spike = field(default_factory=Spike)
    time_effects: tuple[TimeEffect, ...] = ()
    displacement: ByDiscount | ByUnits = field(default_factory=ByDiscount)
    dispersion: Dispersion = field(default_factory=Dispersion)
    visits: AnyTime | ByTheClock = field(default_factory=AnyTime)
    cuts: OnStockLeft | RoundDiscounts | FixedLadder = field(default_factory=OnStockLeft)
    sell_out_recorded: Literal["never", "at_next_scan", "at_once"] = "at_next_scan"
    """`never`: nobody scans an empty shelf, so the last row looks on display until expiry, and ends then."""
    reduced_rate: float = 0.19
    """A typical series' demand in a slot, at `MIDDLE_DISCOUNT` and before time effects."""
    full_price_rate: float = 0.17
    waste_cost: float = 0.25


DEMO = Grocer()
