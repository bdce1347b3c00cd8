"""Simulated shops whose price elasticity is known, and whose discounts fall when demand is unusual anyway."""

from dataclasses import dataclass
from datetime import date
from typing import Any, Literal

import numpy as np
import polars as pl
from numpy.typing import NDArray

Timing = Literal["random", "peaks", "own peaks", "weekends", "weak sales", "slow season"]
Array = NDArray[np.float64]

_START = date(2022, 1, 3)
_WEEK = np.array([-0.2, -0.25, -0.2, -0.1, 0.1, 0.5, 0.35])
_DISCOUNTS = (0.1, 0.15, 0.2, 0.25, 0.3, 0.4)
_OFTEN, _SELDOM, _AT_RANDOM = 0.75, 0.05, 0.2
_FLAG_LIFT = 0.35
_PEAKS_IN_A_YEAR = 6


@dataclass(frozen=True)
class PromotedShop:
    """Over-dispersed sales, with seasons by category and product, peaks, and a level that drifts in each series."""

    timing: Timing = "random"
    """When most discounts fall. `peaks` are the high season and holidays; `own peaks` differ by product."""
    decided_by: Literal["series", "product", "category", "shop"] = "series"
    """What shares a discount: one product in one store, or a product, a category or everything across the chain."""
    daily: bool = False
    flag: bool = False
    """Most discounts, and a few other weeks, have a `display` with a lift of its own."""
    stores: int = 4
    products: int = 12
    weeks: int = 120
    elasticities: tuple[float, ...] = (-0.8, -1.6, -2.8)
    """One for each category."""
    seed: int = 0

    @property
    def truth(self) -> dict[str, float]:
        return {f"c{place}": elasticity for place, elasticity in enumerate(self.elasticities)}

    @property
    def settings(self) -> dict[str, Any]:
        roles = {"sales": "", "keys": ["store", "product"], "time": "date", "targets": ["units"], "price": "price"}
        roles |= {"known": ["price", *["display"] * self.flag], "static": ["category"]}
        period = {"frequency": "1d", "horizon": 14} if self.daily else {"frequency": "1w", "horizon": 4}
        return {"name": "promotions", "data": roles, "clusters": ["category"], **period}

    def sales(self) -> pl.DataFrame:
        """With the `regular` price, which the settings do not name."""
        rng, size = np.random.default_rng(self.seed), self.stores * self.products
        store, product = np.divmod(np.arange(size), self.products)
        category, days = product % len(self.elasticities), 7 if self.daily else 1
        deciders = {"series": np.arange(size), "product": product, "category": category, "shop": 0 * store}
        _, first, decider = np.unique(deciders[self.decided_by], return_index=True, return_inverse=True)
        usual, favoured = self._demand(rng, store, product, category)
        week = _WEEK * rng.uniform(0.5, 1.5, self.products)[product, None] if self.daily else np.zeros((size, 1))

        units, share, display = (np.zeros((size, self.weeks, days)) for _ in range(3))
        at_regular_price = np.zeros((size, self.weeks))
        for now in range(self.weeks):
            if self.timing == "weak sales" and now >= 4:
                past = np.stack([np.bincount(decider, each) for each in at_regular_price[:, :now].T], axis=1)
                favoured[:, now] = (past[:, -2:].mean(axis=1) < 0.85 * past[:, -26:].mean(axis=1))[decider]
            chance = (
                np.where(favoured[first[decider], now, None], _OFTEN, _SELDOM)
                if self.timing != "random"
                else _AT_RANDOM
            )
            if self.timing == "weekends":
                weekend, weekdays = rng.random((2, size, 1))[:, decider]
                on = np.where(np.arange(7) >= 5, weekend < 0.6, weekdays < _SELDOM)
            else:
                on = rng.random((size, 1))[decider] < chance
            share[:, now] = 1 - on * rng.choice(_DISCOUNTS, size)[decider, None]
            display[:, now] = self.flag * (rng.random((size, 1))[decider] < np.where(on, 0.8, 0.03))
            lift = share[:, now] ** np.array(self.elasticities)[category, None] * np.exp(_FLAG_LIFT * display[:, now])
            units[:, now] = rng.poisson(np.exp(usual[:, now, None] + week) * lift * rng.gamma(40, 1 / 40, lift.shape))
            at_regular_price[:, now] = (units[:, now] / lift).sum(axis=1)

        periods, regular = self.weeks * days, rng.uniform(2, 8, self.products).round(2)[product]
        labels = {"store": store, "product": product, "category": category}
        columns = {name: np.repeat([f"{name[0]}{code}" for code in codes], periods) for name, codes in labels.items()}
        columns |= {
            "date": np.tile(np.datetime64(_START) + np.arange(periods) * (7 // days), size),
            "units": units.ravel(),
            "price": (share * regular[:, None, None]).ravel(),
            "regular": np.repeat(regular, periods),
            "display": display.ravel(),
        }
        return pl.DataFrame(columns)

    def _demand(
        self,
        rng: np.random.Generator,
        store: NDArray[np.int64],
        product: NDArray[np.int64],
        category: NDArray[np.int64],
    ) -> tuple[Array, NDArray[np.bool_]]:
        """[series, week]: the log of demand at the regular price, and the weeks in which discounts are likely."""
        weeks, categories = np.arange(self.weeks), len(self.elasticities)
        phase = rng.uniform(0, 2 * np.pi, categories)[category] + rng.normal(0, 0.4, self.products)[product]
        season = np.sin(2 * np.pi * weeks / 52.18 + phase[:, None])
        owner = product if self.timing == "own peaks" else 0 * product
        peak = (rng.random((self.products, 52)).argsort(axis=1) < _PEAKS_IN_A_YEAR)[owner][:, weeks % 52]
        drift = rng.normal(0, 0.1, season.shape) + rng.normal(0, 0.05, (self.products, self.weeks))[product]
        for now in weeks[1:]:
            drift[:, now] += 0.85 * drift[:, now - 1]
        level = (
            rng.normal(2 if self.daily else 3.5, 0.6, self.products)[product] + rng.normal(0, 0.3, self.stores)[store]
        )
        height = rng.uniform(0.4, 0.8, categories)[category] * rng.uniform(0.8, 1.2, self.products)[product]
        usual = level[:, None] + 0.35 * season + height[:, None] * peak + drift + rng.normal(0, 0.05, self.weeks)
        favoured = {"peaks": peak | (season > 0.85), "own peaks": peak, "slow season": season < -0.6}
        return usual, favoured.get(self.timing, np.zeros_like(peak))
