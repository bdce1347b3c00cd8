"""Simulated grocers that differ in kind. Develop models on one set, and keep the other for the published figures."""

from shelfcast.data.simulate.cuts import FixedLadder
from shelfcast.data.simulate.grocer import Grocer
from shelfcast.data.simulate.time_effects import LateRush
from shelfcast.data.simulate.visits import ByTheClock

from .development import DEVELOPMENT
from .held_out import HELD_OUT

__all__ = ["DEVELOPMENT", "GROCERS", "HELD_OUT"]

_ONE_LADDER = Grocer(
    time_effects=(LateRush(size=1.5, slots=10),),
    visits=ByTheClock((18, 36, 50)),
    cuts=FixedLadder((0.25, 0.5, 0.75)),
    reduced_rate=0.15,
)
"""The same three discounts at the same times, so that its records cannot tell price from time."""

GROCERS = {**DEVELOPMENT, **HELD_OUT, "one_ladder": _ONE_LADDER}
