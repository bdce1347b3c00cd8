"""A small simulated daily shop, with one of everything that a planner's report can show."""

from datetime import date, timedelta
from pathlib import Path

import numpy as np
import polars as pl

TODAY = date(2025, 12, 15)
"""A Monday."""
LAST_WEEK = TODAY - timedelta(7)
SHOP_CONFIG = """\
# The demo's daily shop. All of its data is simulated: no store, product or sale in it is real.
name: simulated-shop
storage: out
data:
  sales: sales.csv
  plan: plan.csv               # the prices and promotions of the next 14 days
  keys: [store, product]
  time: date
  targets: [units]
  known: [price, promotion]
  static: [category]
  price: price
  stockout: empty_shelf        # the share of the day with nothing to sell
overrides: overrides.csv       # edit it, and forecast again
frequency: 1d
horizon: 14
calendar: {country: GB-ENG}
clusters: [category]
totals: [[store], []]
checks: {ignore: [stale_data]} # the simulated sales end on a fixed date
models: [multiplicative]
train: {steps: 1}              # this family fits in one go
backtest: {origins: 2}
"""
_OVERRIDES = {
    LAST_WEEK: """\
store,product,category,from,to,factor,value,reason
Harbour,,,2025-12-12,2025-12-13,1.6,,Winter market on the quay
Old Town,,bakery,2025-12-08,2025-12-14,0.6,,New bakery next door
""",
    TODAY: """\
Old Town,Orange juice,,2025-12-17,2025-12-18,,300,School party order
Harbor,,dairy,2025-12-19,2025-12-20,0.5,,Fridges being replaced
""",
}
"""The rows added on each day. The market did draw a crowd, the bakery took no trade, and Harbor is a slip."""
_STORES = pl.DataFrame({"store": ["Harbour", "Old Town", "Ring Road"], "size": [0.8, 1.0, 2.0]})
_PRODUCTS = pl.DataFrame(
    [
        ("White loaf", "bakery", 1.6, 40, 0.4),
        ("Croissant", "bakery", 1.1, 26, 0.3),
        ("Whole milk", "dairy", 1.8, 55, 0.4),
        ("Double cream", "dairy", 2.2, 14, 2.5),
        ("Orange juice", "drinks", 2.6, 20, 0.6),
        ("Ginger beer", "drinks", 1.5, 18, 1.0),
    ],
    schema=["product", "category", "regular", "rate", "christmas"],
    orient="row",
)
_WEEK = [0.85, 0.8, 0.85, 0.95, 1.2, 1.4, 0.95]
_FIRST_DAY, _HORIZON, _ELASTICITY, _LEAFLET_LIFT = date(2023, 10, 2), 14, -1.5, 0.4


def write_shop(folder: Path, today: date) -> Path:
    """Write its files as they stood on `LAST_WEEK` or `TODAY`, and return the config's path."""
    folder.mkdir(parents=True, exist_ok=True)
    rows, planned = _trade(), ["store", "product", "date", "price", "promotion"]
    rows.filter(pl.col("date") < today).select(*planned, "category", "units", "empty_shelf").write_csv(
        folder / "sales.csv"
    )
    plan = rows.filter(pl.col("date").is_between(today, today + timedelta(_HORIZON - 1)))
    (_revised(plan) if today == TODAY else plan).select(planned).write_csv(folder / "plan.csv")
    overrides = "".join(text for day, text in _OVERRIDES.items() if day <= today)
    (folder / "overrides.csv").write_text(overrides, encoding="utf-8")
    (config := folder / "shelfcast.yaml").write_text(SHOP_CONFIG, encoding="utf-8")
    return config


def _trade() -> pl.DataFrame:
    random, day = np.random.default_rng(0), pl.col("date")
    days = pl.date_range(_FIRST_DAY, TODAY + timedelta(_HORIZON - 1), eager=True).to_frame("date")
    days = days.with_columns(week=day.dt.truncate("1w"))
    offers = days.select("week").unique(maintain_order=True).join(_PRODUCTS, how="cross", maintain_order="left_right")
    on_offer = (random.random(offers.height) < 0.15) & (offers["week"] < LAST_WEEK).to_numpy()
    cut = random.choice([0, 0.1, 0.2, 0.3], offers.height) * on_offer
    in_leaflet = pl.Series(on_offer & (random.random(offers.height) < 0.6))
    offers = offers.with_columns(
        price=(pl.col("regular") * (1 - pl.Series(cut))).round(2),
        promotion=pl.when(in_leaflet).then(pl.lit("leaflet")).otherwise(pl.lit("none")),
    )
    rows = days.join(offers, on="week").join(_STORES, how="cross").sort("store", "product", "date")
    factors = [
        pl.col("rate") * pl.col("size") * day.dt.weekday().replace_strict(range(1, 8), _WEEK),
        1.04 ** ((day - _FIRST_DAY).dt.total_days() / 365),
        1 - 0.2 * (2 * np.pi * (day.dt.ordinal_day() - 20) / 365).cos() * (pl.col("category") == "drinks"),
        1 + pl.col("christmas") * ((day.dt.month() == 12) & day.dt.day().is_between(23, 24)),
        (pl.col("price") / pl.col("regular")) ** _ELASTICITY * (1 + _LEAFLET_LIFT * (pl.col("promotion") != "none")),
        1 + 0.6 * ((pl.col("store") == "Harbour") & day.is_between(date(2025, 12, 12), date(2025, 12, 13))),
        1 + 0.7 * (_is("Ring Road", "Ginger beer") & (day >= LAST_WEEK)),
    ]
    mean = np.prod([rows.select(factor).to_series().to_numpy() for factor in factors], axis=0)
    empty = random.choice([0, 0.3, 0.6], rows.height, p=[0.97, 0.02, 0.01])
    bulk_order = 400 * (_is("Old Town", "Croissant") & (day == date(2025, 11, 20)))
    return rows.with_columns(units=pl.Series(random.poisson(mean * (1 - empty))) + bulk_order, empty_shelf=empty)


def _revised(plan: pl.DataFrame) -> pl.DataFrame:
    """A late offer, a kind of promotion that the shop has never run, and a series that was forgotten."""
    this_week = pl.col("week") == TODAY
    offer, tasting = this_week & _is("Ring Road", "White loaf"), this_week & _is("Harbour", "Ginger beer")
    promotion = pl.when(offer).then(pl.lit("leaflet")).when(tasting).then(pl.lit("tasting")).otherwise("promotion")
    price = pl.when(offer).then((pl.col("regular") * 0.8).round(2)).otherwise("price")
    return plan.with_columns(price=price, promotion=promotion).filter(~_is("Harbour", "Croissant"))


def _is(store: str, product: str) -> pl.Expr:
    return (pl.col("store") == store) & (pl.col("product") == product)
