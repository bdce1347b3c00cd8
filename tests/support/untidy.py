"""Simulated sales with most of what makes gridding hard, in each kind and setting that treats them differently."""

from datetime import datetime, timedelta

import numpy as np
import polars as pl

from shelfcast.config import parse_config

START = datetime(2024, 1, 1)
CASES = {
    "daily": {},
    "zero_filled": {"data": {"missing_rows": "zero"}},
    "summed_into_weeks": {"frequency": "1w"},
    "till": {"data": {"kind": "transactions"}},
    "till_by_six_hours": {"data": {"kind": "transactions"}, "frequency": "6h"},
    "closed_on_sundays": {"calendar": {"hours": [{"where": {"store": "2"}, "days": "sun", "closed": True}]}},
}


def settings(case, sales="", **more):
    roles = {"sales": str(sales), "keys": ["store", "product"], "time": "time", "targets": ["units", "waste"]}
    roles |= {"known": ["price", "offer"], "price": "price", "stockout": "empty", "static": ["category"]}
    own = {**CASES[case], **more}
    base = {"name": "shop", "frequency": "1d", "horizon": 3, "train": {"lookback": 4}}
    return base | own | {"data": roles | CASES[case].get("data", {}) | more.get("data", {})}


def config_of(case, sales="", **more):
    return parse_config(settings(case, sales, **more))


def sales_of(case, days=200, seed=0):
    """Series start and stop at any time and have gaps. One store shuts for a while, and one product is renamed."""
    rng, frames = np.random.default_rng(seed), []
    till = CASES[case].get("data", {}).get("kind") == "transactions"
    for store in (1, 2, 10):
        for product in range(4):
            first, stop = (rng.integers(days // 2), days) if product else (0, rng.integers(days // 4, days))
            day = np.arange(first, stop)
            day = day[rng.random(len(day)) < (0.3 if product == 1 else 0.9)]
            day = day[(store != 10) | (day < days // 3) | (day > days // 2)]
            hours = rng.integers(24, size=len(day)) * till
            columns = {
                "store": store,
                "product": f"p{product}",
                "time": [START + timedelta(days=int(d), hours=int(h)) for d, h in zip(day, hours, strict=True)],
                "units": np.where(rng.random(len(day)) < 0.05, np.nan, rng.poisson(3, len(day)) - 0.5),
                "waste": rng.poisson(0.5, len(day)),
                "price": rng.choice([0, 0, 0, 1.5, 2.0], len(day)),
                "offer": pl.Series(rng.choice(["", "", "bundle", "card"], len(day))).replace("", None),
                "empty": rng.choice([0, 0, 0.5, 1], len(day)),
                "category": pl.Series(np.where(day < days // 3, "old", "" if product == 2 else "new")).replace(
                    "", None
                ),
            }
            frames.append(pl.DataFrame(columns, nan_to_null=True))
    return pl.concat(frames)


def between(sales, first, stop):
    return sales.filter(pl.col("time").is_between(START + timedelta(first), START + timedelta(stop), closed="left"))
