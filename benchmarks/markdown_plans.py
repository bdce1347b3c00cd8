"""Play the optimiser's plans through the simulator's true demand, beside fixed ladders and an oracle.

python benchmarks/markdown_plans.py --seeds 101 102 103
"""

import argparse
import tempfile
import time
from itertools import combinations
from pathlib import Path

import numpy as np
import polars as pl
import yaml
from markdown_truth import Oracle, Truth

from shelfcast import Forecaster
from shelfcast.config import Config, parse_config
from shelfcast.data.grid import SERIES, Grid
from shelfcast.data.grid.quantise import quantise
from shelfcast.data.ingest import sales_from_frame
from shelfcast.data.panel import Panel
from shelfcast.data.panel.build import build_panel
from shelfcast.data.simulate import DEMO_CONFIG, Market, Trading
from shelfcast.data.simulate.market import Floats
from shelfcast.demand import Future
from shelfcast.models.prediction.predictor import Predictor
from shelfcast.pricing import MarkdownPlan, optimise, what_if
from shelfcast.pricing.policy import Ladder
from shelfcast.pricing.rules import Rules

STANDARD = "25/50/75% ladder"
LIVE_TO_TIME, PLANS_TO_TIME = 10_000, 50


def train(trading: Trading, family: str, steps: int) -> Predictor:
    settings = yaml.safe_load(DEMO_CONFIG) | {"models": [family], "train": {"steps": steps, "patience": None}}
    with tempfile.TemporaryDirectory() as folder:
        Forecaster(settings).fit(trading.records).save(folder)
        return Predictor.load(Path(folder))


def lay_out(records: pl.DataFrame, config: Config) -> tuple[Grid, Panel]:
    grid = quantise(sales_from_frame(records, config).frame, config)
    return grid, build_panel(grid, None, config)


def as_paths(result: MarkdownPlan, future: Future) -> Floats:
    prices = np.zeros(future.on_sale.shape)
    prices[future.on_sale] = result.plan["price"]
    return np.take_along_axis(prices, future.on_sale.cumsum(axis=1) - 1, axis=1)


def compare(trading: Trading, model: Predictor, config: Config) -> pl.DataFrame:
    """Every policy takes over the same live series at the origin."""
    grid, panel = lay_out(trading.records, config)
    truth, future = Truth.of(trading, panel), model.curves(panel).future
    rules, length = Rules.of(grid, panel, future), future.ticks.shape[1]

    def played(prices: Floats) -> dict[str, float]:
        return truth.play(prices, config.pricing.waste_cost)

    ladders = [Ladder.even(steps) for count in (1, 2, 3) for steps in combinations(config.pricing.discounts, count)]
    by_ladder = {str(ladder): played(ladder.paths(rules, length, config)) for ladder in ladders}
    best, ours = max(by_ladder, key=lambda name: by_ladder[name]["value"]), optimise(model, grid, panel)
    print(f"Best fixed: the {best}. {ours.headline()}", flush=True)
    results = {
        STANDARD: by_ladder[STANDARD],
        "hold the price": played(np.repeat(rules.current[:, None], length, axis=1)),
        "best fixed ladder": by_ladder[best],
        "optimiser": played(as_paths(ours, future)),
    }
    for name in ("oracle", "clairvoyant"):
        oracle = Oracle(truth, future, clairvoyant=name == "clairvoyant")
        results[name] = played(as_paths(optimise(oracle, grid, panel), future))
    return pl.DataFrame([{"policy": name, "series": len(rules.age), **totals} for name, totals in results.items()])


def with_gains(results: pl.DataFrame) -> pl.DataFrame:
    def value_of(policy: str) -> pl.Expr:
        return pl.col("value").filter(pl.col("policy") == policy).first()

    gain = pl.col("value") - value_of(STANDARD)
    totals = results.group_by("policy", maintain_order=True).sum()
    return totals.with_columns(
        gain_percent=100 * gain / value_of(STANDARD),
        percent_of_oracle=100 * gain / (value_of("oracle") - value_of(STANDARD)),
    )


def time_optimiser(model: Predictor, config: Config) -> str:
    records = Trading.play(Market.draw(0, stores=700, days=1), 0).records
    live = records.filter(pl.col("end").is_null()).select(config.data.keys).head(LIVE_TO_TIME)
    grid, panel = lay_out(records.join(live, on=config.data.keys, how="semi"), config)
    wall, cpu = time.perf_counter(), time.process_time()
    planned = optimise(model, grid, panel).summary.height
    return f"{planned:,} series took {time.perf_counter() - wall:.0f} s ({time.process_time() - cpu:.0f} s of CPU)."


def time_what_ifs(trading: Trading, model: Predictor, config: Config) -> str:
    grid, panel = lay_out(trading.records, config)
    live = panel.series[grid.on_display[SERIES]].select(config.data.keys).with_columns(grid.on_display["price"])
    live = live.with_columns(time=grid.clock.start(grid.origin + 4))
    shares = np.linspace(0.5, 0.99, PLANS_TO_TIME)
    plans = pl.concat(live.with_columns(pl.col("price") * share, plan=pl.lit(f"{share:.2f}")) for share in shares)
    cpu = time.process_time()
    what_if(model, grid, plans, config)
    return f"{PLANS_TO_TIME} what-ifs of {live.height:,} series took {time.process_time() - cpu:.0f} s of CPU."


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=[101, 102, 103], help="one simulated grocer each")
    parser.add_argument("--family", default="mlp")
    parser.add_argument("--steps", type=int, default=600, help="training steps")
    parser.add_argument("--stores", type=int, default=24)
    options = parser.parse_args()
    config, results = parse_config(yaml.safe_load(DEMO_CONFIG)), []
    pl.Config(tbl_formatting="ASCII_MARKDOWN", tbl_hide_column_data_types=True, float_precision=1, tbl_width_chars=160)
    for seed in options.seeds:
        trading = Trading.play(Market.draw(seed, options.stores), seed)
        model = train(trading, options.family, options.steps)
        results.append(compare(trading, model, config))
        print(f"Simulated data, seed {seed}:", with_gains(results[-1]), flush=True)
    print("Simulated data, all seeds:", with_gains(pl.concat(results)))
    print(time_optimiser(model, config))
    print(time_what_ifs(trading, model, config))


if __name__ == "__main__":
    main()
