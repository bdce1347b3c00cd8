"""The stores and products that every simulated grocer has, and when their shoppers come."""

import numpy as np
import polars as pl

from .slots import HOURS, SLOTS, SLOTS_A_DAY, Floats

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


def draw_stores(random: np.random.Generator, count: int) -> pl.DataFrame:
    kinds = [list(_STORE_TYPES)[number % len(_STORE_TYPES)] for number in range(count)]
    return pl.DataFrame(
        {
            "store": [f"{number + 1:04}" for number in range(count)],
            "store_type": kinds,
            "footfall": random.lognormal(0, 0.15, count) * [_STORE_TYPES[kind] for kind in kinds],
            "thrift": random.lognormal(0, 0.12, count),
        }
    )


def draw_products(random: np.random.Generator) -> pl.DataFrame:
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


def usual_traffic(table: pl.DataFrame) -> Floats:
    """[N, SLOTS], about 1 on average: the day of the week, a lunchtime rush and each group's own busiest hour."""
    slots = np.arange(SLOTS)
    own_peak = np.exp(-(((HOURS - table["busiest_hour"].to_numpy()[:, None]) / 3) ** 2))
    by_hour = 0.4 + 0.5 * np.exp(-(((HOURS - 12.5) / 1.5) ** 2)) + 1.4 * own_peak
    weekday = (table["expiry_date"].dt.weekday().to_numpy()[:, None] - 2 + slots // SLOTS_A_DAY) % 7
    traffic: Floats = by_hour * _WEEKDAYS[weekday]
    return traffic
