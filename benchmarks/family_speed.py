"""Each paper family's training windows a second, and the share of the time that goes on batches: family_speed.py DATA.

Making a batch is all that comes before the network: drawing windows, and gathering inputs, prices, truth and weights.
"""

import argparse
from functools import partial
from statistics import median

from harness import print_table
from throughput import arguments_of, dataset_of, in_turns, training_speed

from shelfcast.models.selection.auto import PAPER_FAMILIES

TASKS = ("frat_weekly", "m5_daily")
MRT_PAPER = {"preset": "paper", "shortcut": False}
MRT_PAPER |= {"batch_size": 128, "learning_rate": 3e-4, "weight_decay": 0, "loss": "rmse"}
MRT_PAPER_LOOKBACK = 37
"""The longer of the paper's two."""


def main() -> None:
    arguments = arguments_of(argparse.ArgumentParser(description=__doc__), seconds=0.7)
    datasets = {task: dataset_of(arguments.data / task) for task in TASKS}
    trials = {
        (family, "defaults", task): partial(training_speed, datasets[task], family, {}, arguments.seconds)
        for family in PAPER_FAMILIES
        for task in TASKS
    }
    markdowns = dataset_of(arguments.data / "markdown_synthetic", train={"lookback": MRT_PAPER_LOOKBACK})
    trials["mrt", "the paper's", "markdown_synthetic"] = partial(
        training_speed, markdowns, "mrt", MRT_PAPER, 4 * arguments.seconds
    )
    print_table(
        [
            dict(zip(("family", "settings", "data"), labels, strict=True))
            | {
                "windows a second": f"{median(speed.windows for speed in speeds):,.0f}",
                "making batches": f"{median(speed.batch_share for speed in speeds):.1%}",
            }
            for labels, speeds in in_turns(trials, arguments.repeats).items()
        ]
    )


if __name__ == "__main__":
    main()
