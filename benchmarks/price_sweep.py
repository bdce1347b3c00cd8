"""Sweeps a task's planned prices from +20% to -50%, with and without the monotone price head.

python benchmarks/price_sweep.py DATA/frat_weekly
"""

import argparse

import numpy as np
import polars as pl
from harness import fit, load_task, print_table, score_origins

FACTORS = (1.2, 1.1, 1.0, 0.9, 0.8, 0.7, 0.6, 0.5)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("task")
    parser.add_argument("--model", default="mlp")
    parser.add_argument("--steps", type=int, default=600)
    args = parser.parse_args()

    task, rows = load_task(args.task), []
    origin = task.origins[0]
    for monotone in (True, False):
        forecaster = fit(task, {"models": args.model, "train": {"steps": args.steps, "monotone_price": monotone}})
        plans = (task.plan(origin).with_columns(pl.col(task.data["price"]) * factor) for factor in FACTORS)
        forecasts = [forecaster.predict(plan=plan) for plan in plans]
        values = np.stack([forecast.select(r"^(mean|q0\..*)$").to_numpy() for forecast in forecasts])
        units = values[:, :, 0].reshape(len(FACTORS), -1, task.settings["horizon"]).sum(axis=2)
        rows.append(
            {
                "monotone": monotone,
                "wql": score_origins(task, forecaster)["wql"],
                "share of steps on which a value falls": float((np.diff(values, axis=0) < 0).mean()),
                "median series at -30%": float(np.median(units[FACTORS.index(0.7)] / units[FACTORS.index(1.0)])),
            }
        )
    print_table(rows)


if __name__ == "__main__":
    main()
