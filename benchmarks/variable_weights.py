"""The thesis' check of the TFT's variable weights: a real and a categorical noise, beside a promotion that matters.

python benchmarks/variable_weights.py [--seeds 0 1 2 3 4] [--seconds 6]
"""

import argparse
from dataclasses import replace

import numpy as np
from harness import print_table
from papers.method import Variant, cpu_clock, study_of, train
from papers.tft import simulated

KNOWN = ["promotion", "real noise", "categorical noise"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seeds", type=int, nargs="+", default=range(5))
    parser.add_argument("--seconds", type=float, default=6)
    args = parser.parse_args()

    rows = []
    with cpu_clock():
        for seed in args.seeds:
            task, rng = simulated(seed), np.random.default_rng(seed)
            noise = rng.normal(size=task.sales.height), rng.choice([*"abcdefghij"], task.sales.height)
            sales = task.sales.with_columns(**dict(zip(KNOWN[1:], noise, strict=True)))
            settings = task.settings | {"data": task.data | {"known": KNOWN}}
            study = study_of(replace(task, sales=sales, settings=settings), 100, seed)
            (horizons,) = study.horizons_by_fold
            for prior in (True, False):
                (model,) = train(study, Variant("tft", {"selection_prior": prior}), args.seconds, seed).models
                view = model.explain(horizons.dataset, horizons.windows)["future variable weights"]
                weights = dict(zip(view.labels, view.values.mean(dim=0).tolist(), strict=True))
                rows.append({"selection_prior": prior, "seed": seed} | {name: weights[name] for name in KNOWN})
    print_table(sorted(rows, key=lambda row: not row["selection_prior"]))


if __name__ == "__main__":
    main()
