"""The elasticity table and a what-if against the truth, at simulated shops whose discounts are not random.

    python benchmarks/promotion_elasticity.py [--steps 300] [--seed 0] [--families-alone] [--only WORD]

`table` is each category's elasticity over the true one. `what-if` is the units that 20% off adds over the true number.
"""

import argparse
import time
import warnings
from dataclasses import replace
from datetime import timedelta
from typing import Any

import polars as pl
from harness import print_table

from shelfcast import Forecaster
from shelfcast.config import parse_config
from shelfcast.data.grid.quantise import quantise
from shelfcast.data.ingest import plan_from_frame, sales_from_frame
from shelfcast.data.panel.build import build_panel
from shelfcast.data.simulate.promotions import PromotedShop
from shelfcast.pricing import implied_elasticity, what_if

SHARE = 0.8
WEEKLY, DAILY = PromotedShop(), PromotedShop(daily=True, weeks=60)
SHOPS = {
    "weekly, random": WEEKLY,
    "weekly, peaks, by store": replace(WEEKLY, timing="peaks"),
    "weekly, peaks, chain-wide, flag, medium": replace(
        WEEKLY, timing="peaks", decided_by="product", flag=True, stores=10, products=60
    ),
    "weekly, own peaks, chain-wide": replace(WEEKLY, timing="own peaks", decided_by="product", products=30),
    "weekly, weak sales, by store, medium": replace(WEEKLY, timing="weak sales", stores=10, products=30),
    "weekly, slow season, chain-wide": replace(WEEKLY, timing="slow season", decided_by="product"),
    "daily, weekends, chain-wide": replace(DAILY, timing="weekends", decided_by="product"),
    "daily, peaks, by store, flag": replace(DAILY, timing="peaks", flag=True),
    "daily, weak sales, by store": replace(DAILY, timing="weak sales"),
    "daily, peaks, whole shop at once": replace(DAILY, timing="peaks", decided_by="shop"),
}


def measure(shop: PromotedShop, train: dict[str, Any]) -> dict[str, Any]:
    sales, config = shop.sales(), parse_config(settings := shop.settings | {"train": train})
    started = time.process_time()
    model = Forecaster(settings).fit(sales)._fitted()
    seconds = time.process_time() - started

    last = sales.filter(pl.col("date") == pl.col("date").max()).with_columns(price="regular", display=0.0)
    step = timedelta(days=1 if shop.daily else 7)
    held = pl.concat(last.with_columns(pl.col("date") + step * (lead + 1)) for lead in range(config.horizon))
    held = held.select(*config.data.keys, "date", *config.data.known)
    plans = [held.with_columns(plan=pl.lit("held")), held.with_columns(pl.col("price") * SHARE, plan=pl.lit("cut"))]
    grid = quantise(sales_from_frame(sales, config).shards, config)
    table = implied_elasticity(model, build_panel(grid, plan_from_frame(held, config).frame, config))
    answer = what_if(model, grid, plan_from_frame(pl.concat(plans), config).frame, config)
    units = answer.summary.join(last.select("store", "product", "category"), on=["store", "product"])

    ratios: dict[str, list[float]] = {"table": [], "what-if": []}
    for category, truth in shop.truth.items():
        cut, regular = (units.filter(category=category, plan=plan)["units"].sum() for plan in ("cut", "held"))
        ratios["table"].append(table.filter(category=category)["elasticity"].item() / truth)
        ratios["what-if"].append((cut / regular - 1) / (SHARE**truth - 1))
    return {name: " ".join(f"{ratio:.2f}" for ratio in each) for name, each in ratios.items()} | {
        "within 20%": sum(abs(ratio - 1) <= 0.2 for each in ratios.values() for ratio in each),
        "warned": any(note.code == "price_response_in_doubt" for note in answer.notes),
        "cpu seconds": round(seconds),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=300)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--families-alone", action="store_true", help="set `train.pooled_elasticity: false`")
    parser.add_argument("--only", default="", help="the shops whose name holds this")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    train = {"steps": arguments.steps, "pooled_elasticity": not arguments.families_alone}
    shops = {name: replace(shop, seed=arguments.seed) for name, shop in SHOPS.items() if arguments.only in name}
    print_table([{"shop": name} | measure(shop, train) for name, shop in shops.items()])


if __name__ == "__main__":
    main()
