"""A simulated grocer's marked-down stock, and the true demand for it."""

from dataclasses import dataclass, fields, replace
from datetime import date, timedelta

import numpy as np
import polars as pl
from numpy.typing import NDArray

from shelfcast.data.time.timeline import Ints

Floats = NDArray[np.float64]

OPENS_HOUR = 7
SLOTS_A_DAY = 30
SLOTS = 2 * SLOTS_A_DAY
"""The open half-hours of the day before a series' expiry date, and of that date."""
LAST_DAY = date(2026, 11, 1)
LUCK_SHAPE = 6.0
"""The shape of the gamma factor by which one series' demand differs from the usual."""

_STORE_TYPES = {"express": 0.55, "supermarket": 1.0, "superstore": 1.7}
_BRANDS = {"basics": (0.7, 1.15), "classic": (1.0, 1.0), "select": (1.5, 0.85)}  # price, price sensitivity
_GROUPS = {  # usual price, price sensitivity, busiest hour, items
    "bakery": (2.4, 2.2, 9.5, ("sourdough loaf", "croissants", "bagels")),
    "dairy": (1.9, 1.6, 12.0, ("greek yogurt", "whole milk", "mozzarella")),
    "meat": (5.5, 4.2, 17.5, ("chicken thighs", "beef mince", "pork sausages")),
    "meals": (4.2, 3.4, 18.5, ("lasagne", "fish pie", "chicken curry")),
    "produce": (2.0, 2.6, 13.0, ("strawberries", "baby spinach", "ripe avocados")),
}
_WEEKDAYS = np.array([0.9, 0.85, 0.9, 1.0, 1.2, 1.3, 0.85])
_SPIKE_DECAY, _SPIKE_DAMPING = 0.7, 0.75
_SHARE_MARKED_DOWN = 0.35


@dataclass(frozen=True)
class Market:
    """N simulated series: one product in one store, with one expiry date."""

    series: pl.DataFrame
    start: Ints
    """[N]: the slot of the first reduction."""
    appeal: Floats
    """[N, SLOTS]: the usual demand for the marked-down stock if it had no discount; zero before `start`."""
    sensitivity: Floats
    """[N]: demand grows by exp(sensitivity x discount), so the elasticity falls as cuts deepen."""
    spike: Floats
    """[N]: the extra demand just after a cut of the whole price."""
    full_price_demand: Floats
    """[N, SLOTS]: demand for fresh stock while nothing is marked down."""
    diversion: Floats
    """[N]: the share of that demand which is lost for each unit of discount, while marked-down stock lasts."""
    luck: Floats
    """[N]: the factor on `appeal` that nobody can know beforehand."""

    @classmethod
    def draw(cls, seed: int, stores: int = 6, days: int = 28) -> "Market":
        """Series that expire on the `days` up to `LAST_DAY`, and on the day after it."""
        random = np.random.default_rng(seed)
        expiry = pl.date_range(LAST_DAY - timedelta(days - 1), LAST_DAY + timedelta(1), eager=True)
        products = _products(random)
        every = _stores(random, stores).join(products, how="cross", maintain_order="left_right")
        every = every.join(expiry.to_frame("expiry_date"), how="cross", maintain_order="left_right")
        table = every.filter(random.random(every.height) < _SHARE_MARKED_DOWN)
        count = table.height

        early = random.random(count) < 0.75
        start = np.where(early, random.integers(1, 24, count), SLOTS_A_DAY + random.integers(1, 12, count))
        size = (table["footfall"] * table["volume"]).to_numpy()
        stock = 2 + random.poisson(10 * size * random.lognormal(0, 0.45, count))
        traffic = size[:, None] * _traffic(table) * (np.arange(SLOTS) >= start[:, None])
        sensitivity = (table["sensitivity"] * table["thrift"]).to_numpy()
        shown = "store", "product", "expiry_date", "store_type", "product_group", "brand", "name", "full_price"
        return cls(
            series=table.select(*shown, stock=pl.Series(stock)),
            start=start,
            appeal=0.19 * traffic * (table["clears"].to_numpy() * np.exp(-0.45 * sensitivity))[:, None],
            sensitivity=sensitivity,
            spike=table["spike"].to_numpy(),
            full_price_demand=0.17 * traffic,
            diversion=table["diversion"].to_numpy(),
            luck=random.gamma(LUCK_SHAPE, 1 / LUCK_SHAPE, count),
        )

    def __getitem__(self, rows: Ints) -> "Market":
        return replace(self, **{field.name: getattr(self, field.name)[rows] for field in fields(self)})

    def demand(self, discounts: Floats) -> Floats:
        """Demand for the marked-down stock, before luck, under P paths of discounts [N, P, SLOTS] that never fall."""
        cuts = np.diff(discounts, axis=-1, prepend=0)
        # Each further reduction draws less attention than the one before.
        noticed = cuts * _SPIKE_DAMPING ** (np.cumsum(cuts > 1e-3, axis=-1) - 1)
        age = np.arange(SLOTS) - np.arange(SLOTS)[:, None]
        attention = noticed @ np.triu(_SPIKE_DECAY ** np.abs(age))
        lift = np.exp(self.sensitivity[:, None, None] * discounts) * (1 + self.spike[:, None, None] * attention)
        return self.appeal[:, None] * lift

    def diverted(self, discounts: Floats) -> Floats:
        """Full-price demand [N, P, SLOTS] that is lost while marked-down stock is on the shelf."""
        return self.full_price_demand[:, None] * self.diversion[:, None, None] * discounts


def _stores(random: np.random.Generator, count: int) -> pl.DataFrame:
    kinds = [list(_STORE_TYPES)[number % len(_STORE_TYPES)] for number in range(count)]
    return pl.DataFrame(
        {
            "store": [f"{number + 1:04}" for number in range(count)],
            "store_type": kinds,
            "footfall": random.lognormal(0, 0.15, count) * [_STORE_TYPES[kind] for kind in kinds],
            "thrift": random.lognormal(0, 0.12, count),
        }
    )


def _products(random: np.random.Generator) -> pl.DataFrame:
    rows = [
        {
            "product_group": group,
            "brand": brand,
            "name": f"{brand} {item}",
            "full_price": round(price * premium * random.lognormal(0, 0.15), 2),
            "sensitivity": sensitivity * keenness * random.lognormal(0, 0.1),
            "busiest_hour": busiest_hour,
            "volume": random.lognormal(0, 0.3),
            "clears": random.lognormal(0, 0.5),
            "spike": random.uniform(1.5, 4),
            "diversion": random.uniform(0.15, 0.45),
        }
        for group, (price, sensitivity, busiest_hour, items) in _GROUPS.items()
        for item in items
        for brand, (premium, keenness) in _BRANDS.items()
    ]
    return pl.DataFrame(rows).with_columns(product=(pl.int_range(pl.len()) + 1).cast(pl.String).str.zfill(6))


def _traffic(table: pl.DataFrame) -> Floats:
    """[N, SLOTS], about 1 on average: the day of the week, a lunchtime rush and each group's own busiest hour."""
    slots = np.arange(SLOTS)
    hours = OPENS_HOUR + (slots % SLOTS_A_DAY + 0.5) / 2
    own_peak = np.exp(-(((hours - table["busiest_hour"].to_numpy()[:, None]) / 3) ** 2))
    by_hour = 0.4 + 0.5 * np.exp(-(((hours - 12.5) / 1.5) ** 2)) + 1.4 * own_peak
    weekday = (table["expiry_date"].dt.weekday().to_numpy()[:, None] - 2 + slots // SLOTS_A_DAY) % 7
    traffic: Floats = by_hour * _WEEKDAYS[weekday]
    return traffic
