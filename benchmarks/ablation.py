"""A paper family's ablation on a task, or all five side by side.

python benchmarks/ablation.py FAMILY DATA/TASK [--seeds 0 1 2] [--seconds 15] [--volatility]
python benchmarks/ablation.py all DATA/TASK DATA/OTHER --seeds 0

Every variant gets the same CPU seconds, and is scored on the same rows of one backtest of the periods before the task's
first origin. `wql` is the mean over the seeds, and `least` and `most` are their spread. `--volatility` adds the
martingale diagnostic at the median once the actual is known, on 200 series.
"""

import argparse
from importlib import import_module
from pathlib import Path
from statistics import mean
from typing import Any

from harness import load_task, print_table
from papers.method import SHORTCUT, Variant, cpu_clock, scored_rows, study_of, train, wql

from shelfcast.models.selection.auto import PAPER_FAMILIES
from shelfcast.models.selection.study import Study
from shelfcast.models.selection.volatility import forecast_volatility

_TIME_LIMIT, _TIME_LIMIT_FOR_MARKDOWNS = 100, 450
"""They set the size of the backtest: one fold, and about 2,500 windows."""
SERIES_FOR_VOLATILITY = 200


def variants_of(family: str) -> dict[str, Variant]:
    if family == "all":
        own = {name: Variant(name) for name in PAPER_FAMILIES}
    else:
        own = import_module(f"papers.{family}").ABLATION
    return own | {SHORTCUT: Variant(SHORTCUT), "mlp": Variant("mlp")}


def measure(study: Study, variant: Variant, args: argparse.Namespace) -> dict[str, Any]:
    trials = [train(study, variant, args.seconds, seed) for seed in args.seeds]
    losses = [wql(scored_rows(study, trial)) for trial in trials]
    row: dict[str, Any] = {"wql": mean(losses), "least": min(losses), "most": max(losses)}
    row["steps"] = round(mean(trial.curve[-1]["step"] if trial.curve else 0 for trial in trials))
    if args.volatility:
        tables = (forecast_volatility(study, trial, SERIES_FOR_VOLATILITY) for trial in trials)
        excess = [table.filter(level=0.5, lead=0)["excess"].item() for table in tables]
        row["excess volatility"] = f"{mean(excess):.3f} ({min(excess):.3f} to {max(excess):.3f})"
    return row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("family", choices=[*PAPER_FAMILIES, "all"])
    parser.add_argument("tasks", type=Path, nargs="+")
    parser.add_argument("--seeds", type=int, nargs="+", default=range(3))
    parser.add_argument("--seconds", type=float, default=15)
    parser.add_argument("--volatility", action="store_true")
    parser.add_argument("--only", nargs="+", help="the names of some of the variants")
    args = parser.parse_args()

    rows = []
    with cpu_clock():
        for task in map(load_task, args.tasks):
            study = study_of(task, _TIME_LIMIT if task.origins else _TIME_LIMIT_FOR_MARKDOWNS)
            pooled = {"pooled": Variant("pooled")} if "pooled" in study.families else {}
            for name, variant in (variants_of(args.family) | pooled).items():
                if args.only and name not in args.only:
                    continue
                rows.append({"task": task.name, "variant": name, **measure(study, variant, args)})
                print(rows[-1], flush=True)
    print_table(rows)


if __name__ == "__main__":
    main()
