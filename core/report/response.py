"""How the demand that the model expects moves with price, within the prices that it learnt from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import polars as pl

from shelfcast.data.time.timeline import Ints
from shelfcast.demand import Floats
from shelfcast.pricing.elasticity import elasticity_of
from shelfcast.pricing.tables import priced_with

from .facts import Facts

_POINTS, _NARROWEST_RANGE = 9, 0.01
_HIGHEST_SHARE = 1.2
"""Prices further above the regular one are rare, and would crowd out the cuts."""


@dataclass(frozen=True)
class Curve:
    shares: Floats
    """[P]: prices, as shares of the regular one, rising."""
    regular: Floats
    """[N]."""
    demand: Floats
    """[N, P]: over the horizon, with one price throughout and no stock cap. NaN for a series with no price."""


@dataclass(frozen=True)
class Response:
    series: Ints
    curves: dict[str, Curve]
    """By target. One whose price never moved in training has none."""
    elasticity: pl.DataFrame

    @classmethod
    def of(cls, facts: Facts, series: Sequence[int]) -> Self | None:
        """For some series only: all of them would cost as much as the forecast did."""
        data, model = facts.config.data, facts.model
        if not (data.prices and model.monotone):
            return None
        panel = replace(facts.panel, live=facts.panel.live & np.isin(facts.panel.everyone, series))
        demand, curves = model.curves(panel), {}
        future, horizon = demand.future, facts.config.horizon
        for target, (low, highest) in model.discounts_seen.items():
            high = min(highest, _HIGHEST_SHARE)
            if high - low < _NARROWEST_RANGE:
                continue
            channel, shares = data.targets.index(target), np.linspace(low, high, _POINTS, dtype=np.float32)
            moves = priced_with(target, facts.config)
            tried = shares[:, None, None] * future.reference_price[:, None, None]
            units = demand.mean(np.where(moves, tried, future.prices[:, None, :horizon]))[..., channel].sum(axis=2)
            regular = future.reference_price[:, channel]
            curves[target] = Curve(shares, regular, np.where(np.isnan(regular)[:, None], np.nan, units))
        return cls(future.series, curves, elasticity_of(demand, panel))

    def blocks(self, series: Ints, target: str) -> dict[str, Floats]:
        """[series, P]: the prices and the demand at each. They are NaN for a series that has no curve."""
        _, places, own = np.intersect1d(series, self.series, return_indices=True)
        if (curve := self.curves.get(target)) is None or not len(own):
            return {}
        price, demand = np.full((2, len(series), _POINTS), np.nan, np.float32)
        price[places], demand[places] = curve.shares * curve.regular[own, None], curve.demand[own]
        return {"curve_price": price, "curve_demand": demand}
