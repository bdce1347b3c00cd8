"""Whether each paper's mechanism earns its place, on simulated sales of its paper's kind.

python benchmarks/mechanisms.py [FAMILY ...] [--seeds 0 1 2 3 4] [--seconds 20] [--auto]

A seed draws both the sales and the weights. The family at its defaults, the family with its mechanism off, and `mlp`
each get the same CPU seconds, and are scored on one backtest. `weight` is the family's in an ensemble with the fast
families that `auto` trains. `--auto` instead prints the whole leaderboard of `models: auto`.
"""

import argparse
import warnings
from importlib import import_module
from typing import Any

from harness import LEVELS, print_table
from papers.method import Variant, cpu_clock, scored_rows, study_of, train, wql

from shelfcast import Forecaster
from shelfcast.evaluation import BASELINE
from shelfcast.models.selection.auto import PAPER_FAMILIES
from shelfcast.models.selection.backtest import Backtest
from shelfcast.models.selection.ensemble import Ensemble


def measure(family: str, seed: int, seconds: float, time_limit: float) -> dict[str, Any]:
    paper = import_module(f"papers.{family}")
    study = study_of(paper.simulated(seed), time_limit, seed)
    names = [family, *(name for name in study.families if name not in (*PAPER_FAMILIES, BASELINE))]
    trials = {name: train(study, Variant(name), seconds, seed) for name in names}
    weights = Ensemble.fit(study, [Backtest.run(study, trial) for trial in trials.values()]).weights
    off = train(study, Variant(family, paper.MECHANISM_OFF), seconds, seed)
    own, without, mlp = (wql(scored_rows(study, trial)) for trial in (trials[family], off, trials["mlp"]))
    ratios = {"over mechanism off": own / without, "over mlp": own / mlp}
    if "pooled" in trials:
        ratios["over pooled"] = own / wql(scored_rows(study, trials["pooled"]))
    return {"family": family, "seed": seed, "wql": own, **ratios, "weight": weights.get(family, 0.0)}


def leaderboard(family: str, seed: int, time_limit: float) -> list[dict[str, Any]]:
    task = import_module(f"papers.{family}").simulated(seed)
    settings = task.settings | {"quantiles": LEVELS, "train": {"time_limit": time_limit, "seed": seed}}
    board = Forecaster(settings).backtest(task.history)
    return [
        {"data": family, "seed": seed, **row} for row in board.select("model", "wql", "weight", "seconds").to_dicts()
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("families", nargs="*", default=PAPER_FAMILIES)
    parser.add_argument("--seeds", type=int, nargs="+", default=range(5))
    parser.add_argument("--seconds", type=float, default=20)
    parser.add_argument("--auto", action="store_true")
    parser.add_argument("--time-limit", type=float, default=600, help="of `auto`; it must allow the paper families")
    args = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)

    rows = []
    with cpu_clock():
        for family in args.families:
            for seed in args.seeds:
                if args.auto:
                    rows += leaderboard(family, seed, args.time_limit)
                else:
                    rows.append(measure(family, seed, args.seconds, args.time_limit))
                print(rows[-1], flush=True)
    print_table(rows)


if __name__ == "__main__":
    main()
