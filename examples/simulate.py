"""Write simulated sales for the daily, weekly, till and markdown examples. No store, product or sale is real."""

from datetime import date, timedelta
from pathlib import Path

import numpy as np
import polars as pl

from shelfcast.data.simulate import Market, Trading

STORES = pl.DataFrame(
    [("Harbour", "express", 0.6), ("Old Town", "express", 0.8), ("Ring Road", "large", 2.0), ("Station", "large", 1.5)],
    schema=["store", "store_type", "size"],
    orient="row",
)
PRODUCTS = pl.DataFrame(
    [
        ("B01", "White farmhouse loaf", "bakery", 1.6, 30, -1.2),
        ("B02", "Seeded sourdough", "bakery", 3.2, 9, -1.8),
        ("B03", "Butter croissant", "bakery", 1.1, 22, -1.5),
        ("B04", "Cinnamon bun", "bakery", 1.9, 6, -2.0),
        ("D01", "Whole milk 2 l", "dairy", 1.8, 45, -0.6),
        ("D02", "Greek yoghurt 500 g", "dairy", 2.1, 14, -1.4),
        ("D03", "Mature cheddar 350 g", "dairy", 3.9, 11, -1.9),
        ("D04", "Salted butter 250 g", "dairy", 2.4, 13, -1.0),
        ("S01", "Sparkling water 1.5 l", "drinks", 0.8, 18, -1.6),
        ("S02", "Cloudy lemonade 1 l", "drinks", 1.5, 8, -2.6),
        ("S03", "Orange juice 1 l", "drinks", 2.6, 16, -2.2),
        ("S04", "Iced tea 500 ml", "drinks", 1.3, 4, -2.8),
    ],
    schema=["product", "name", "category", "regular_price", "rate", "elasticity"],
    orient="row",
)
WEEK = [0.8, 0.75, 0.8, 0.95, 1.25, 1.5, 0.95]
ORIGIN = date(2025, 6, 2)
"""A Monday: the first day with no sales."""


def demand(days_back: int, days_ahead: int, random: np.random.Generator) -> pl.DataFrame:
    """Daily units. They follow the weekday, weekly offers and, for drinks, the temperature."""
    days = pl.date_range(ORIGIN - timedelta(days_back), ORIGIN + timedelta(days_ahead - 1), eager=True).alias("date")
    summer = -np.cos(2 * np.pi * (days.dt.ordinal_day().to_numpy() - 20) / 365)
    weather = days.to_frame().with_columns(
        week=days.dt.truncate("1w"), temperature=(11 + 7 * summer + random.normal(0, 2, len(days))).round(1)
    )
    offers = weather.select("week").unique(maintain_order=True).join(PRODUCTS, how="cross")
    offers = offers.with_columns(
        discount=random.choice([0, 0.1, 0.2, 0.3], offers.height, p=[0.7, 0.1, 0.1, 0.1]),
        leaflet=(random.random(offers.height) < 0.1).astype(int),
    )
    rows = weather.join(offers, on="week").join(STORES, how="cross").sort("store", "product", "date")
    weekday = pl.col("date").dt.weekday().replace_strict(range(1, 8), WEEK)
    heat = (0.04 * (pl.col("temperature") - 11) * (pl.col("category") == "drinks")).exp()
    offer = (1 - pl.col("discount")) ** pl.col("elasticity") * (1 + 0.4 * pl.col("leaflet"))
    mean = rows.select(pl.col("rate") * pl.col("size") * weekday * heat * offer).to_series().to_numpy()
    price = (pl.col("regular_price") * (1 - pl.col("discount"))).round(2)
    return rows.with_columns(units=random.poisson(mean * random.gamma(60, 1 / 60, len(mean))), price=price)


def write_daily(folder: Path, random: np.random.Generator) -> None:
    rows, past = demand(364, 14, random), pl.col("date") < ORIGIN
    planned = ["store", "product", "date", "price", "leaflet"]
    rows.filter(past).select(*planned, "temperature", "units").write_csv(folder / "daily_sales.csv")
    rows.filter(~past).select(planned).write_csv(folder / "daily_plan.csv")


def write_weekly(folder: Path, random: np.random.Generator) -> None:
    by_week = demand(3 * 364, 56, random).group_by("store", "product", "week", maintain_order=True)
    rows, past = by_week.agg(pl.first("price", "leaflet"), pl.sum("units")), pl.col("week") < ORIGIN
    rows.filter(past).write_parquet(folder / "weekly_sales.parquet")
    rows.filter(~past).drop("units").write_parquet(folder / "weekly_plan.parquet")


def write_till(folder: Path, random: np.random.Generator) -> None:
    """A line for each bakery item sold, with peaks at breakfast and lunch. The shops are shut on Sundays."""
    days = demand(84, 0, random).filter(pl.col("category") == "bakery", pl.col("date").dt.weekday() < 7)
    lines = days[np.repeat(np.arange(days.height), days["units"])]
    peak = random.choice([8.5, 12.5, 16.0], lines.height, p=[0.45, 0.35, 0.2])
    minutes = 60 * (7 + (random.normal(peak, 1.1) - 7) % 11)
    sold_at = pl.col("date").cast(pl.Datetime) + pl.duration(minutes=pl.Series(minutes.astype(int)))
    lines = lines.select("store", article="name", sold_at=sold_at, quantity=1).sort("sold_at", "store", "article")
    lines.write_csv(folder / "till_lines.csv", datetime_format="%Y-%m-%d %H:%M")


def write_markdowns(folder: Path) -> None:
    records = Trading.play(Market.draw(1, stores=6), 1).records
    records.write_csv(folder / "markdowns.csv", datetime_format="%Y-%m-%d %H:%M")


def write_all(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    STORES.select("store", "store_type").write_csv(folder / "stores.csv")
    PRODUCTS.select("product", "name", "category").write_csv(folder / "products.csv")
    for write in (write_daily, write_weekly, write_till):
        write(folder, np.random.default_rng(0))
    write_markdowns(folder)


if __name__ == "__main__":
    write_all(data := Path(__file__).parent / "data")
    print(f"Wrote simulated sales to {data}")
