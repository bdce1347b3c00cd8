"""MQTransformer's training origins a second, with and without forking sequences: forking.py DATA.

Every step holds 256 origins: with `forks: 1` each has a sequence of its own, and otherwise `forks` of them share one.
"""

import argparse
from dataclasses import dataclass
from functools import partial
from typing import Any

from harness import print_table
from throughput import arguments_of, dataset_of, medians, training_speed

from shelfcast.models.inputs.dataset import WindowDataset

FORKS = (1, 16, 128)
FORKED_BLOCKS_ALONE = {"batch_size": 256, "like_periods": False, "revise_shortcut": False}
PAPER = {"dilations": [1, 2, 4, 8, 16, 32], "dropout": 0.15, "shortcut": False}


@dataclass(frozen=True)
class Variant:
    task: str
    settings: dict[str, Any]
    options: dict[str, Any]


VARIANTS = {
    "the default sizes": Variant("m5_daily", {}, {}),
    "the paper's large-scale network and horizon": Variant(
        "m5_daily",
        {"horizon": 52, "train": {"lookback": 52}},
        PAPER | {"position_dilations": [1, 2, 4, 8, 16, 20], "earlier_origins": 52},
    ),
}


def origins_per_second(dataset: WindowDataset, options: dict[str, Any], seconds: float) -> float:
    return training_speed(dataset, "mqtransformer", FORKED_BLOCKS_ALONE | options, seconds).windows


def main() -> None:
    arguments, rows = arguments_of(argparse.ArgumentParser(description=__doc__), seconds=1.0), []
    for name, variant in VARIANTS.items():
        dataset = dataset_of(arguments.data / variant.task, **variant.settings)
        trials = {
            forks: partial(origins_per_second, dataset, variant.options | {"forks": forks}, arguments.seconds)
            for forks in FORKS
        }
        rates = medians(trials, arguments.repeats)
        cells = {f"forks: {forks}": f"{rate:,.0f} ({rate / rates[1]:.1f}x)" for forks, rate in rates.items()}
        rows.append({"settings": name, "window": f"{dataset.shape.lookback} + {dataset.shape.horizon}", **cells})
    print_table(rows)


if __name__ == "__main__":
    main()
