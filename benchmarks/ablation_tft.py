"""The experiments of the thesis on product names in a TFT, as backtests of one task with a `data.text` column.

python benchmarks/ablation_tft.py FOLDER
"""

import argparse
import warnings

from harness import LEVELS, load_task, print_table

from shelfcast import Forecaster

BLIND = {"shortcut": False, "attributes": False, "ids": False, "names": "none", "category_weight": 0}
"""The thesis' baseline, which cannot tell products apart."""
VARIANTS = {
    "AR": ("ar", {"elasticity": False}),
    "LSTM": ("lstm", {}),
    "TFT, blind to the product": ("tft", BLIND),
    "with ids": ("tft", BLIND | {"ids": True}),
    "with names by character": ("tft", BLIND | {"names": "characters"}),
    "with names by subword": ("tft", BLIND | {"names": "subwords"}),
    "with subwords and the category loss": ("tft", BLIND | {"names": "subwords", "category_weight": 0.01}),
    "with Time2Vec for the calendar": ("tft", BLIND | {"time2vec": 8}),
    "the defaults": ("tft", {}),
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
    for name, (family, options) in VARIANTS.items():
        forecaster = Forecaster(shared | {"models": [family], "model_options": {family: options}})
        board = forecaster.backtest(task.before(task.origins[0]))
        rows.append({"variant": name, "wql": board.filter(model=family)["wql"].item()})
    print_table(rows)


if __name__ == "__main__":
    main()
