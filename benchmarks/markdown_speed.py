"""Time the optimiser and what-ifs on the demo's simulated grocer.

python benchmarks/markdown_speed.py
"""

import argparse
import time

import numpy as np
import polars as pl
from markdown_plans import train
from markdown_truth import Case, lay_out

from shelfcast.data.grid import SERIES
from shelfcast.data.simulate import Market, Trading
from shelfcast.data.simulate.market import KEYS
from shelfcast.models.prediction.predictor import Predictor
from shelfcast.pricing import optimise, what_if

LIVE_TO_TIME, PLANS_TO_TIME = 10_000, 50


def time_optimiser(model: Predictor, case: Case) -> str:
    records = Trading.play(Market.draw(0, stores=700, days=1), 0).records
    live = records.filter(pl.col("end").is_null()).select(KEYS).head(LIVE_TO_TIME)
    grid, panel = lay_out(records.join(live, on=KEYS, how="semi"), case.settings)
    wall, cpu = time.perf_counter(), time.process_time()
    planned = optimise(model, grid, panel).summary.height
    return f"{planned:,} series took {time.perf_counter() - wall:.0f} s ({time.process_time() - cpu:.0f} s of CPU)."


def time_what_ifs(model: Predictor, case: Case) -> str:
    grid, panel = case.grid, case.panel
    live = panel.series[grid.on_display[SERIES]].select(KEYS).with_columns(grid.on_display["price"])
    live = live.with_columns(time=grid.clock.start(grid.origin + 4))
    shares = np.linspace(0.5, 0.99, PLANS_TO_TIME)
    plans = pl.concat(live.with_columns(pl.col("price") * share, plan=pl.lit(f"{share:.2f}")) for share in shares)
    cpu = time.process_time()
    what_if(model, grid, plans, panel.config)
    return f"{PLANS_TO_TIME} what-ifs of {live.height:,} series took {time.process_time() - cpu:.0f} s of CPU."


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--family", default="pooled")
    parser.add_argument("--steps", type=int, default=24, help="training steps")
    options = parser.parse_args()
    case = Case.of("demo", stores=24, seed=103)
    model, _ = train(case, [options.family], steps=options.steps)
    print(time_optimiser(model, case))
    print(time_what_ifs(model, case))


if __name__ == "__main__":
    main()
