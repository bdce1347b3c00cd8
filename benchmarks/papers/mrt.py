"""Markdowns, with their full-price and reduced sales, for MRT."""

import polars as pl
import yaml
from harness import Task

from shelfcast.data.simulate import DEMO_CONFIG, DEVELOPMENT, Market, Trading

from .method import Variant

_NO_KNOWN = {"global_tokens": 0, "specific_tokens": 0}
MECHANISM_OFF = {"resolutions": [1], "static_tokens": 0, "cross_tokens": 0, **_NO_KNOWN}
ABLATION = {
    "the defaults": Variant("mrt"),
    "one resolution": Variant("mrt", {"resolutions": [1]}),
    "no tokens for known variables": Variant("mrt", _NO_KNOWN),
    "no cross-series tokens": Variant("mrt", {"cross_tokens": 0}),
    "the paper's sizes": Variant("mrt", {"preset": "paper"}),
    "stores as channels": Variant("mrt", {"channels": "store"}),
}


def simulated(seed: int, stores: int = 18) -> Task:
    """Seeds take the development grocers in turn."""
    grocer = list(DEVELOPMENT.values())[seed % len(DEVELOPMENT)]
    demo = yaml.safe_load(DEMO_CONFIG)
    settings = {name: demo[name] for name in ("data", "frequency", "horizon", "calendar", "clusters")}
    records = Trading.play(Market.draw(seed, stores, grocer=grocer), seed).records
    return Task("markdowns", settings, records, [], pl.lit(True))
