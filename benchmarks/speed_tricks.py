"""What each speed trick saves against the library's own way: speed_tricks.py DATA [--only NAME ...].

One that saves less than 5% of a whole training or command should go. All figures are CPU seconds on one thread.
"""

import argparse
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest.mock import patch

import torch
from alternating import training_seconds
from harness import fit, load_task, print_table
from throughput import dataset_of

from shelfcast.models.families.lightgbm import model as trees
from shelfcast.models.families.mq.contexts import HorizonAttention
from shelfcast.models.layers import transformer

TRICKS: dict[str, tuple[str, str, Callable[[], Any]]] = {
    "attention": ("mrt", "frat_weekly", lambda: patch.object(transformer, "quicker_by_columns", lambda _: False)),
    "horizon": (
        "mqtransformer",
        "walmart_weekly",
        lambda: patch.object(HorizonAttention, "_attend", HorizonAttention._by_library),
    ),
}
"""The family, the task, and what puts the library's way in the trick's place."""


def row(trick: str, measured_on: str, own: float, plain: float) -> dict[str, str]:
    seconds = {"with it": f"{own:.1f}", "without": f"{plain:.1f}"}
    return {"trick": trick, "measured on": measured_on, **seconds, "saved": f"{1 - own / plain:.1%}"}


def forecast_seconds(folder: Path) -> tuple[float, float]:
    """Reading, gridding and forecasting a task with our tree walker, and with LightGBM's. Each runs twice in turn."""
    task, seconds = load_task(folder), {trees._CELLS_WORTH_A_FOREST: 0.0, 10**12: 0.0}
    forecaster = fit(task, {"models": ["lightgbm"], "train": {"time_limit": 90}})
    history, plan = task.before(task.origins[0]), task.plan(task.origins[0])
    for cells in [*seconds, *seconds]:
        with patch.object(trees, "_CELLS_WORTH_A_FOREST", cells):
            started = time.process_time()
            forecaster.predict(history, plan)
            seconds[cells] += (time.process_time() - started) / 2
    own, plain = seconds.values()
    return own, plain


def main() -> None:
    parser, names = argparse.ArgumentParser(description=__doc__), [*TRICKS, "trees"]
    parser.add_argument("data", type=Path, help="holds a folder for each task")
    parser.add_argument("--only", nargs="+", choices=names, default=names)
    parser.add_argument("--steps", type=int, default=240, help="of each training")
    arguments, rows = parser.parse_args(), []
    torch.set_num_threads(1)
    for name, (family, task, plain) in TRICKS.items():
        if name in arguments.only:
            seconds = training_seconds(dataset_of(arguments.data / task), family, arguments.steps, plain)
            rows.append(row(name, f"training {family} on {task}", *seconds))
    if "trees" in arguments.only:
        rows.append(row("trees", "forecasting m5_all by lightgbm", *forecast_seconds(arguments.data / "m5_all")))
    print_table(rows)


if __name__ == "__main__":
    main()
