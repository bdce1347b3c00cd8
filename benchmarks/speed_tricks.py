"""What each speed trick saves against the library's own way: speed_tricks.py DATA [--only NAME ...].

One that saves less than 5% of a whole training or command should go. All figures are CPU seconds on one thread.
"""

import argparse
import json
import os
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from statistics import median
from typing import Any
from unittest.mock import patch

import torch
from alternating import training_seconds
from commands import configure, shelfcast
from harness import load_task, print_table
from throughput import dataset_of

from shelfcast.models.families.mq.contexts import HorizonAttention
from shelfcast.models.layers import transformer

IN_TRAINING: dict[str, tuple[str, str, Callable[[], Any]]] = {
    "attention": ("mrt", "frat_weekly", lambda: patch.object(transformer, "quicker_by_columns", lambda _: False)),
    "horizon": (
        "mqtransformer",
        "walmart_weekly",
        lambda: patch.object(HorizonAttention, "_attend", HorizonAttention._by_library),
    ),
}
"""The family, the task, and what puts the library's way in the trick's place."""
IN_FORECAST = {"sklearn": ("m5_daily", 240), "forest": ("walmart_weekly", 600)}
"""As `both_ways.py` names them: the task, and the most trees."""


def row(trick: str, measured_on: str, own: float, plain: float) -> dict[str, str]:
    seconds = {"with it": f"{own:.1f}", "without": f"{plain:.1f}"}
    return {"trick": trick, "measured on": measured_on, **seconds, "saved": f"{1 - own / plain:.1%}"}


def forecast_seconds(task_folder: Path, steps: int, repeats: int) -> dict[str, float]:
    """Those of a `whole` forecast by `lightgbm`, and those that each trick saves it."""
    task = load_task(task_folder)
    data = task.data | {"sales": "sales.parquet", "plan": "plan.parquet"}
    script = Path(__file__).with_name("both_ways.py").absolute()
    settings = {"name": task.name, "data": data, "models": ["lightgbm"], "train": {"steps": steps}}
    with tempfile.TemporaryDirectory() as scratch:
        folder = configure(Path(scratch), task.settings | settings)
        task.before(task.origins[0]).write_parquet(folder / "sales.parquet")
        task.plan(task.origins[0]).write_parquet(folder / "plan.parquet")
        shelfcast(folder, "run")

        def measure() -> dict[str, float]:
            cost = shelfcast(folder, "forecast", program=(sys.executable, script, folder / "seconds.json"))
            seconds = json.loads((folder / "seconds.json").read_text(encoding="utf-8"))
            return seconds | {"whole": cost.cpu_seconds - seconds["added"]}

        runs = [measure() for _ in range(repeats)]
    return {name: median(run[name] for run in runs) for name in runs[0]}


def main() -> None:
    parser, names = argparse.ArgumentParser(description=__doc__), [*IN_TRAINING, *IN_FORECAST]
    parser.add_argument("data", type=Path, help="holds a folder for each task")
    parser.add_argument("--only", nargs="+", choices=names, default=names)
    parser.add_argument("--steps", type=int, default=240, help="of each network's training")
    parser.add_argument("--repeats", type=int, default=3, help="of each command")
    arguments, rows = parser.parse_args(), []
    os.environ.update(OMP_NUM_THREADS="1", POLARS_MAX_THREADS="1")
    torch.set_num_threads(1)
    for name, (family, task, plain) in IN_TRAINING.items():
        if name in arguments.only:
            seconds = training_seconds(dataset_of(arguments.data / task), family, arguments.steps, plain)
            rows.append(row(name, f"training {family} on {task}", *seconds))
    for name, (task, trees) in IN_FORECAST.items():
        if name in arguments.only:
            saved = forecast_seconds(arguments.data / task, trees, arguments.repeats)
            rows.append(row(name, f"forecast of {task}", saved["whole"], saved["whole"] + saved[name]))
    print_table(rows)


if __name__ == "__main__":
    main()
