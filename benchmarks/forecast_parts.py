"""How near the parts of a forecast come to the true ones, at simulated shops.

Usage: python benchmarks/forecast_parts.py [--steps 300] [--seed 0] [--growth 0] [--weather]

Each figure is the sum of a column's absolute errors, by series and period, as a percentage of the true demand.
"""

import argparse
import warnings
from dataclasses import replace
from typing import Any

import polars as pl
from harness import print_table

from shelfcast import Forecaster
from shelfcast.data.simulate.known_parts import FactorShop
from shelfcast.models.prediction.attribution import PARTS

FAMILIES = ("mlp", "lightgbm", "multiplicative")


def measure(shop: FactorShop, train: dict[str, Any]) -> list[dict[str, Any]]:
    """Each family is fitted once. The ensemble gives the three equal weights."""
    fits = {name: Forecaster(shop.settings | {"models": [name], "train": train}).fit(shop.sales) for name in FAMILIES}
    models = {name: fit._fitted() for name, fit in fits.items()}
    members = {name: model.members[name] for name, model in models.items()}
    models["ensemble"] = replace(models["mlp"], members=members, weights=dict.fromkeys(members, 1 / len(members)))
    panel, truth = fits["mlp"]._panel(None, shop.plan, None)[0], shop.truth

    def row(name: str, values: pl.DataFrame) -> dict[str, Any]:
        shares = {part.removeprefix("from_"): values[part].abs().sum() / truth["mean"].sum() for part in values.columns}
        return {"periods": "weeks" if shop.weekly else "days", "model": name} | {
            part: f"{100 * share:.1f}" for part, share in shares.items()
        }

    rows = [row("(true size)", truth.select("mean", *PARTS))]
    for name, model in models.items():
        keys = ["store", "product", "time"]
        parts = truth.select(keys).join(model.forecast_parts(panel), on=keys, maintain_order="left")
        rows.append(row(name, parts.select("mean", *PARTS) - truth.select("mean", *PARTS)))
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=300)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--growth", type=float, default=0.0, help="of demand in a year, such as 0.2")
    parser.add_argument("--weather", action="store_true", help="add a known temperature that moves demand")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    shop = FactorShop(growth=arguments.growth, weather=arguments.weather, seed=arguments.seed)
    train = {"steps": arguments.steps, "seed": arguments.seed}
    print_table([row for weekly in (False, True) for row in measure(replace(shop, weekly=weekly), train)])


if __name__ == "__main__":
    main()
