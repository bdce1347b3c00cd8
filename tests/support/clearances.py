"""Simulated one-day markdowns with a known demand curve, in which the clock, luck and sell-outs all mislead."""

from datetime import date, datetime, time, timedelta

import numpy as np
import polars as pl
from support.seeds import SEED, generator
from support.shops import panel_of

PERIODS, NOW, ELASTICITY, DISPLACED = 20, 6, 1.5, 0.5
FIRST_DAY = date(2025, 3, 3)
BY_PERIOD = 0.2 * np.where(np.arange(PERIODS) < 12, 1.0, 0.5)
"""Demand at full price. It halves in the afternoon, when the cuts are deepest."""


def demand(discount, periods=slice(None)):
    return BY_PERIOD[periods] / (1 - discount) ** ELASTICITY


def clearances(recorded="never", items=80, days=20, one_ladder=False, switching=0.0):
    """Staff come three times and cut slow stock harder. The last day is exported at period `NOW`.

    A sell-out is `recorded` "at_once", at the "next_scan" or "never". With `switching`, that share of the reduced
    demand is all that is taken from fresh sales, and every other item has three times the fresh buyers.
    """
    rng, rows = generator(), []
    for day, item in np.ndindex(days, items):
        opens = datetime.combine(FIRST_DAY + timedelta(day), time(8))
        scans = [0, 7, 14] if one_ladder else [0, *np.sort(rng.choice(np.arange(2, 18), 2, replace=False))]
        stock = left = rng.integers(4, 11)
        luck, discount = rng.gamma(5, 1 / 5), 0.2 if one_ladder else rng.choice([0.1, 0.2, 0.3])
        for start, end in zip(scans, [*scans[1:], PERIODS], strict=True):
            running = rng.poisson(luck * demand(discount, slice(start, end))).cumsum()
            sold, gone = min(running[-1], left), start + 1 + running.searchsorted(left)
            if sold == left:
                end = {"at_once": gone, "next_scan": end, "never": PERIODS}[recorded]
            shelved = min(gone, end) - start
            fresh = rng.poisson(0.4 * (shelved * (1 - discount) ** DISPLACED + end - start - shelved))
            if switching:
                switched = switching * luck * demand(discount, slice(start, start + shelved)).sum()
                fresh = rng.poisson(max((1 + 2 * (item % 2)) * (end - start) - switched, 0))
            times = [opens + timedelta(minutes=30 * int(period)) for period in (start, end)]
            if day == days - 1 and end > NOW:
                rows += [(item, opens.date(), times[0], None, 10 * (1 - discount), None, None, stock)] * int(
                    start <= NOW
                )
                break
            rows.append((item, opens.date(), *times, 10 * (1 - discount), fresh, sold, stock))
            if not (left := left - sold):
                break
            discount += 0.2 if one_ladder else rng.choice([0.05, 0.1, 0.2]) + 0.1 * (left > 0.7 * stock)
    names = ["item", "expiry", "start", "end", "price", "fresh", "reduced", "stock"]
    table = pl.DataFrame(rows, schema=names, orient="row", infer_schema_length=None)
    return table.with_columns(pl.col("price").round(2), full_price=10.0)


def clearance_settings(**settings):
    data = {"sales": "", "kind": "intervals", "keys": ["item", "expiry"], "time": "start", "end": "end"}
    data |= {"expires": "expiry", "targets": ["fresh", "reduced"], "stock": {"reduced": "stock"}}
    data |= {"price": {"fresh": "full_price", "reduced": "price"}}
    base = {"name": "clearances", "frequency": "30m", "horizon": 8, "calendar": {"opens": "08:00", "closes": "18:00"}}
    return base | {"data": data, "train": {"seed": SEED} | settings.pop("train", {})} | settings


def clearance_panel(table, **settings):
    return panel_of(table, clearance_settings(**settings))
