"""A shop with 90 days of sales, and a `Forecaster` that trains briefly on it."""

import polars as pl
from support.seeds import SEED
from support.shops import daily_sales, daily_settings, day

from shelfcast import Forecaster

SALES = daily_sales(days=90)
HISTORY = SALES.filter(pl.col("date") < day(83))


def forecaster(data=None, steps=4, seed=0, train=None, **settings):
    train = {"steps": steps, "seed": seed + SEED} | (train or {})
    return Forecaster(daily_settings(data, **{"models": ["mrt"], "train": train} | settings))


def altered_from(origin):
    late = pl.col("date") >= origin
    return SALES.with_columns(pl.when(late).then(pl.col(c) * 30 + 1).otherwise(c).alias(c) for c in ("units", "rain"))
