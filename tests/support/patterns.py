"""Simulated shops whose expected demand is known for every day, and the error of a forecast against it."""

from datetime import timedelta

import numpy as np
import polars as pl

from .seeds import SEED, generator
from .shops import fit_family, panel_of

WEEK = np.array([0.85, 0.85, 0.9, 0.95, 1.15, 1.3, 1.0])


def around(dates, lifts):
    """A factor by day, from the lifts at some offsets from each of the dates."""
    by_day = {day + timedelta(offset): lift for day in dates for offset, lift in lifts.items()}
    return lambda day: by_day.get(day, 1.0)


def ordinary(day):
    return 1.0


class Shop:
    """`products` maps each name to its usual daily rate and its factor by day."""

    def __init__(self, origin, days, products, horizon=14, frequency="1d", **settings):
        length = horizon * (7 if frequency == "1w" else 1)
        dates, rng = [origin + timedelta(offset) for offset in range(-days, length)], generator()
        frames = []
        for name, (rate, factor) in products.items():
            demand = np.array([rate * WEEK[day.weekday()] * factor(day) for day in dates])
            frames.append(
                pl.DataFrame({"product": name, "date": dates, "demand": demand, "units": rng.poisson(demand)})
            )
        rows = pl.concat(frames).group_by("product", pl.col("date").dt.truncate(frequency), maintain_order=True).sum()
        self.sales = rows.filter(pl.col("date") < origin).drop("demand")
        self.truth = rows.filter(pl.col("date") >= origin).select("product", "demand", time="date")
        data = {"sales": "", "keys": ["product"], "time": "date", "targets": ["units"]} | settings.pop("data", {})
        train = {"seed": SEED} | settings.pop("train", {})
        self.settings = {"name": "shop", "data": data, "frequency": frequency, "horizon": horizon, "train": train}
        self.settings |= settings

    def order(self, product, day, units):
        row = (pl.col("product") == product) & (pl.col("date") == day)
        self.sales = self.sales.with_columns(units=pl.col("units") + row * units)
        return self

    @property
    def panel(self):
        return panel_of(self.sales, self.settings)

    def forecast(self, family="multiplicative", steps=150):
        return self.beside_truth(fit_family(family, self.panel, steps).forecast(self.panel))

    def beside_truth(self, forecast):
        return self.truth.join(forecast, on=["product", "time"], how="left")


def alike(name, count, rate, factor=ordinary):
    return {f"{name}{number}": (rate, factor) for number in range(count)}


def error(rows, name=""):
    """Of the mean, for the products whose names start so."""
    rows = rows.filter(pl.col("product").str.starts_with(name))
    return (rows["mean"].fill_null(0) - rows["demand"]).abs().sum() / rows["demand"].sum()
