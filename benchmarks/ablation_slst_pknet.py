"""SLST-PKNet's ablation study, as backtests of one task.

python benchmarks/ablation_slst_pknet.py FOLDER
"""

import argparse
import warnings

from harness import LEVELS, load_task, print_table

from shelfcast import Forecaster

VARIANTS = {
    "the whole model": {},
    "without related products": {"related": 0},
    "without marketing features": {"marketing": False},
    "without the combined sub-model": {"combined": False},
    "without prior knowledge": {"prior_knowledge": False},
    "without co-integration": {"cointegration": False},
    "without the short term": {"short_term": 0},
    "without the long term": {"long_term": False},
    "the defaults, with the shortcut": {"shortcut": True},
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder")
    parser.add_argument("--steps", type=int, default=120)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)

    task, rows = load_task(arguments.folder), []
    shared = task.settings | {"quantiles": LEVELS, "train": {"steps": arguments.steps, "seed": arguments.seed}}
    for name, change in VARIANTS.items():
        options = {"slst_pknet": {"shortcut": False} | change}
        forecaster = Forecaster(shared | {"models": ["slst_pknet"], "model_options": options})
        board = forecaster.backtest(task.before(task.origins[0]))
        rows.append({"variant": name, "wql": board.filter(model="slst_pknet")["wql"].item()})
    print_table(rows)


if __name__ == "__main__":
    main()
