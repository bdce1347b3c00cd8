"""A simulated shop whose demand is a product of known factors, so that the true parts of a forecast are known."""

from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

_WEEKDAYS = np.array([0.75, 0.8, 0.85, 0.95, 1.2, 1.45, 1.0])
_MECHANICS = {"none": 1.0, "display": 1.3, "multibuy": 1.8}
_LEAFLET, _FAIR, _FAIR_DAYS, _WARMTH = 1.5, 1.8, 3, 0.15
_DAYS_BETWEEN_FAIRS = 119


@dataclass(frozen=True)
class FactorShop:
    """Poisson sales around level x weekday x time of year x trend x warmth x fair x promotions x price."""

    weekly: bool = False
    stores: int = 4
    products: int = 10
    weeks: int = 130
    yearly: float = 0.3
    """How far the time of year moves demand, either way."""
    growth: float = 0.0
    """In a year."""
    weather: bool = False
    seed: int = 0
    origin: date = date(2025, 6, 2)

    @property
    def horizon(self) -> int:
        return 13 if self.weekly else 28

    @property
    def settings(self) -> dict[str, Any]:
        known = ["price", "leaflet", "mechanic", *["temperature"] * self.weather]
        data = {"keys": ["store", "product"], "time": "date", "targets": ["units"], "known": known, "price": "price"}
        return {
            "name": "simulated",
            "data": data | {"sales": ""},
            "frequency": "1w" if self.weekly else "1d",
            "horizon": self.horizon,
            "calendar": {"events": {"fair": self._fairs}},
        }

    @property
    def sales(self) -> pl.DataFrame:
        return self._rows.filter(pl.col("date") < self.origin).select(*self.plan.columns, "units")

    @property
    def plan(self) -> pl.DataFrame:
        return self._ahead.select("store", "product", "date", *self.settings["data"]["known"])

    @property
    def truth(self) -> pl.DataFrame:
        """Keys, `time`, `mean` and its parts."""
        return self._ahead.select("store", "product", pl.col("date").alias("time"), "mean", "^from_.*$")

    @property
    def _ahead(self) -> pl.DataFrame:
        return self._rows.filter(pl.col("date") >= self.origin)

    @property
    def _fairs(self) -> list[date]:
        starts = range(11, -7 * self.weeks, -_DAYS_BETWEEN_FAIRS)
        return sorted(self.origin + timedelta(start + day) for start in starts for day in range(_FAIR_DAYS))

    @cached_property
    def _rows(self) -> pl.DataFrame:
        rng, step, count = np.random.default_rng(self.seed), 7 if self.weekly else 1, self.stores * self.products
        days = np.arange(-7 * self.weeks, step * self.horizon)
        dates, product = np.datetime64(self.origin) + days, np.arange(count)[:, None] % self.products

        def by_week(values: Any, chances: list[float] | None = None) -> np.ndarray:
            return np.repeat(rng.choice(values, (count, len(days) // 7), p=chances), 7, axis=1)

        share, leaflet = by_week([1, 0.85, 0.7], [0.76, 0.12, 0.12]), by_week([0, 1], [0.85, 0.15])
        mechanic = by_week(len(_MECHANICS), [0.8, 0.1, 0.1])
        warmth = np.repeat(rng.normal(size=(count, len(days) // step)), step, axis=1) * self.weather
        peak = rng.uniform(0, 2 * np.pi, self.products)[product]
        factors = {
            "from_season": _WEEKDAYS[(days + self.origin.weekday()) % 7]
            * (1 + self.yearly * np.cos(2 * np.pi * days / 365.25 - peak)),
            "from_rest": (1 + self.growth) ** (days / 364 + 0.5) * np.exp(_WARMTH * warmth),
            "from_events": np.where(np.isin(dates, np.array(self._fairs, "datetime64[D]")), _FAIR, 1),
            "from_promotions": _LEAFLET**leaflet * np.array([*_MECHANICS.values()])[mechanic],
            "from_price": share ** -rng.uniform(1.2, 2.2, self.products)[product],
        }
        mean = 30 * rng.lognormal(0, 0.5, (count, 1)) * np.ones(len(days))
        parts = {"from_level": mean}
        for name, factor in factors.items():
            parts[name], mean = mean * (factor - 1), mean * factor
        summed = {"units": rng.poisson(mean).astype(float), "mean": mean, **parts}
        first = {
            "store": np.char.add("s", (np.arange(count)[:, None] // self.products).astype(str)),
            "product": np.char.add("p", product.astype(str)),
            "date": dates,
            "price": (share * (2 + product)).round(2),
            "leaflet": leaflet,
            "mechanic": np.array([*_MECHANICS])[mechanic],
            "temperature": 15 + 5 * warmth,
        }
        return pl.DataFrame(
            {name: np.broadcast_to(each, mean.shape)[:, ::step].ravel() for name, each in first.items()}
            | {name: each.reshape(-1, step).sum(axis=1) for name, each in summed.items()}
        )
