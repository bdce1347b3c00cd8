"""False alarms of "What needs a look" on simulated steady sales, and its time on a chain's hourly forecast.

    python benchmarks/attention.py

Each shop's forecasts are the mean of the same weekday in the four weeks before their origin, so they carry noise.
"""

import time
from collections import Counter
from datetime import datetime, timedelta

import numpy as np
import polars as pl

from shelfcast.attention import Review, needs_a_look
from shelfcast.config import parse_config
from shelfcast.data.grid.quantise import quantise
from shelfcast.data.ingest import sales_from_frame
from shelfcast.data.panel import Panel
from shelfcast.data.panel.build import build_panel
from shelfcast.evaluation.outturn import outturn

SHOPS, WEEK = 20, np.array([0.8, 0.75, 0.8, 0.95, 1.25, 1.5, 0.95])


def panel_of(units: np.ndarray, empty: np.ndarray, frequency: str, horizon: int) -> Panel:
    """From [series, period]."""
    data = {"sales": "", "keys": ["store", "product"], "time": "time", "targets": ["units"], "stockout": "empty"}
    config = parse_config({"name": "simulated", "data": data, "frequency": frequency, "horizon": horizon})
    series, period = np.indices(units.shape).reshape(2, -1)
    times = np.datetime64(datetime(2024, 1, 1)) + period * np.timedelta64(timedelta(minutes=config.period.minutes))
    columns = {"store": series // 100 + 1000, "product": series % 100 + 1000, "time": times}
    rows = pl.DataFrame(columns | {"units": units.ravel(), "empty": empty.ravel()})
    return build_panel(quantise(sales_from_frame(rows, config).shards, config), None, config)


def forecast_of(panel: Panel, means: np.ndarray, back: int) -> pl.DataFrame:
    series, lead = np.indices(means.shape).reshape(2, -1)
    rows = panel.series[series].with_columns(
        pl.lit("units").alias("target"), panel.clock.labels(panel.origin - back + lead)
    )
    return rows.with_columns(mean=means.ravel(), origin=pl.min("time"))


def reviewed(panel: Panel, forecasts: list[pl.DataFrame]) -> pl.DataFrame:
    return needs_a_look(Review(panel, forecasts[0], forecasts[1], outturn(forecasts[1:], panel)))


def steady_shop(seed: int, shape: float | None, stocked: float | None) -> pl.DataFrame:
    random = np.random.default_rng(seed)
    rate = np.exp(random.uniform(np.log(0.1), np.log(200), (1000, 1))) * np.resize(WEEK, 56)
    demand = random.poisson(rate * (random.gamma(shape, 1 / shape, rate.shape) if shape else 1))
    sold = np.minimum(demand, np.ceil(stocked * rate)) if stocked else demand
    panel = panel_of(sold, (sold < demand).astype(float), "1d", 14)
    usual = (demand[:, 28 - back : 56 - back].reshape(-1, 4, 7).mean(axis=1) for back in range(15))
    return reviewed(panel, [forecast_of(panel, np.tile(week, 2), back) for back, week in enumerate(usual)])


def main() -> None:
    cases = {"Poisson": (None, None), "over-dispersed": (5, None), "Poisson, stocked at the mean": (None, 1)}
    for name, case in cases.items():
        lists = [steady_shop(seed, *case) for seed in range(SHOPS)]
        kinds = Counter(kind for each in lists for kind in each["kind"])
        print(f"{name}: {sum(map(len, lists))} lines in {SHOPS} shops of 1,000 series {dict(kinds)}")
    random = np.random.default_rng(0)
    rate = np.exp(random.normal(-2, 1, (45_082, 1))) * np.ones(24)
    panel = panel_of(units := random.poisson(np.tile(rate, 3)), np.zeros(units.shape), "1h", 24)
    forecasts = [forecast_of(panel, rate, back) for back in (0, 24, 48, 72)]
    started = time.process_time()
    lines = reviewed(panel, forecasts).height
    print(f"45,082 series, 24 hours, three earlier forecasts: {time.process_time() - started:.1f} s, {lines} lines")


if __name__ == "__main__":
    main()
