"""What the simulated shops share: daily Poisson sales of unequal products, each with its own weekday shape."""

from datetime import date, timedelta
from typing import Any

import numpy as np
import polars as pl
from harness import Task
from numpy.random import Generator
from numpy.typing import NDArray

Floats = NDArray[np.float64]
START = date(2023, 1, 2)
_WEEK = np.log([0.85, 0.85, 0.9, 0.95, 1.15, 1.35, 1.0])


def wandering(rng: Generator, size: tuple[int, ...], persistence: float, spread: float) -> Floats:
    """An autoregression along the last axis, with that standard deviation."""
    values = rng.normal(0, spread, size)
    for day in range(1, size[-1]):
        values[..., day] = persistence * values[..., day - 1] + (1 - persistence**2) ** 0.5 * values[..., day]
    return values


def shop(
    name: str,
    rng: Generator,
    log_lift: Floats,
    horizon: int,
    typical: float = 40,
    known: dict[str, NDArray[Any]] | None = None,
    static: dict[str, NDArray[Any]] | None = None,
) -> Task:
    """`log_lift` and the known columns are [store, product, day], and static ones [product]."""
    stores, products, days = log_lift.shape
    size = typical * rng.lognormal(0, 0.3, (stores, 1, 1)) * rng.lognormal(0, 0.6, (products, 1))
    week = (_WEEK * rng.uniform(0.5, 1.5, (products, 1)))[:, np.arange(days) % 7]
    store, product, day = np.indices(log_lift.shape).reshape(3, -1)
    columns = {
        "store": np.char.add("store ", store.astype(str)),
        "product": np.char.add("product ", rng.permutation(products)[product].astype(str)),
        "date": np.datetime64(START) + day,
        "units": rng.poisson(size * np.exp(week + log_lift)).ravel(),
    }
    columns |= {column: values.ravel() for column, values in (known or {}).items()}
    columns |= {column: values[product] for column, values in (static or {}).items()}
    data = {"keys": ["store", "product"], "time": "date", "targets": ["units"]}
    data |= {"known": list(known or ()), "static": list(static or ())}
    settings = {"data": data, "frequency": "1d", "horizon": horizon}
    return Task(name, settings, pl.DataFrame(columns), [START + timedelta(days - horizon)], pl.lit(True))
