"""Training windows a second against neuralforecast: against_neuralforecast.py PEER_PYTHON DATA.

PEER_PYTHON belongs to an environment made from neuralforecast-requirements.txt. DATA holds the tasks' folders.
Both libraries run their own training loop under Lightning, in turn, with the same sizes, quantiles and threads.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from harness import print_table
from throughput import arguments_of, dataset_of, medians, training_speed

from shelfcast.models.inputs.dataset import WindowDataset

Settings = dict[str, Any]
NO_TELEMETRY = {"RAY_USAGE_STATS_ENABLED": "0", "HF_HUB_OFFLINE": "1", "DO_NOT_TRACK": "1"}


@dataclass(frozen=True)
class Pair:
    """One architecture, in each library's words."""

    family: str
    batch: int
    ours: Settings
    theirs: Settings


PAIRS = {
    "TFT": Pair(
        "tft",
        128,
        {"width": 64, "heads": 4, "dropout": 0, "shortcut": False, "names": "none", "category_weight": 0},
        {"hidden_size": 64, "n_head": 4, "dropout": 0},
    ),
    "DLinear": Pair("dlinear", 256, {"kernel": 25}, {"moving_avg_window": 25}),
    "PatchTST": Pair(
        "patchtst",
        64,
        {"width": 64, "feed_forward": 128, "heads": 8, "layers": 2, "patch": 8, "stride": 4, "dropout": 0},
        {"hidden_size": 64, "linear_hidden_size": 128, "n_heads": 8, "encoder_layers": 2, "patch_len": 8, "stride": 4}
        | {"dropout": 0, "fc_dropout": 0, "res_attention": False},
    ),
}


def write_tables(dataset: WindowDataset, files: dict[str, str]) -> Settings:
    """The panel as the peer's tables, with one column for each of Shelfcast's variables. Returns the columns' roles."""
    panel, shape = dataset.panel, dataset.shape
    rows = np.arange(1, len(panel.values))
    series = panel.series_of(rows)
    slots, sales = rows - panel.offsets[series] + panel.first_slot[series], panel.column(shape.targets[0])[rows]
    known, observed = ({v.name: panel.column(v.name)[rows] for v in group} for group in (shape.known, shape.observed))
    known |= {f"calendar {v.name}": dataset.calendar[slots, v.start] for v in shape.calendar}
    values = {"y": sales, "available_mask": np.isfinite(sales).astype(np.float32), **known, **observed}
    np.savez(files["rows"], unique_id=series, ds=slots, **{name: np.nan_to_num(each) for name, each in values.items()})
    static = {
        name: dataset.categories[:, place] / codes for place, (name, codes) in enumerate(shape.categories.items())
    }
    static |= {f"{name} amount": panel.series[name].cast(float).fill_null(0) for name in shape.static_numbers}
    np.savez(files["static"], unique_id=panel.everyone, **static)
    return {"futr_exog_list": list(known), "hist_exog_list": list(observed), "stat_exog_list": list(static)}


@contextmanager
def peer(python: str, folder: str) -> Iterator[Callable[[Settings], float]]:
    """Ask for a measurement. The peer's process lives throughout, and is idle while Shelfcast is timed."""
    command = [os.path.abspath(python), Path(__file__).with_name("peer_worker.py").resolve()]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, cwd=folder, env=os.environ | NO_TELEMETRY, **pipes) as worker:

        def measure(request: Settings) -> float:
            print(json.dumps(request), file=worker.stdin, flush=True)
            return float(worker.stdout.readline() or sys.exit("The peer failed: see its error above."))

        yield measure


def compare(task: str, measure: Callable[[Settings], float], folder: str, arguments: Any) -> Iterator[Settings]:
    dataset, files = (
        dataset_of(arguments.data / task),
        {name: f"{folder}/{task}-{name}.npz" for name in ("rows", "static")},
    )
    shape, covariates = dataset.shape, write_tables(dataset, files)
    shared = files | {
        "quantiles": dataset.preprocessor.levels,
        "threads": arguments.threads,
        "seconds": arguments.seconds,
    }

    def ours(pair: Pair, batch: int) -> float:
        return training_speed(dataset, pair.family, pair.ours | {"batch_size": batch}, arguments.seconds).windows

    for model in arguments.models:
        pair = PAIRS[model]
        batch = arguments.batch or pair.batch
        settings = {"h": shape.horizon, "input_size": shape.lookback, "windows_batch_size": batch}
        settings |= (
            pair.theirs
            | {"scaler_type": "standard", "start_padding_enabled": True}
            | (covariates if model == "TFT" else {})
        )
        request = shared | {"model": model, "settings": settings}
        rates = medians({"ours": partial(ours, pair, batch), "theirs": partial(measure, request)}, arguments.repeats)
        yield {
            "model": model,
            "task": task,
            "window": f"{shape.lookback} + {shape.horizon}",
            "batch": batch,
            "Shelfcast": f"{rates['ours']:,.0f}",
            "neuralforecast": f"{rates['theirs']:,.0f}",
            "ratio": f"{rates['ours'] / rates['theirs']:.2f}x",
        }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("peer_python")
    parser.add_argument("--tasks", nargs="+", default=["frat_weekly", "m5_daily"])
    parser.add_argument("--models", nargs="+", choices=PAIRS, default=list(PAIRS))
    parser.add_argument("--batch", type=int, help="windows in a step; default: each family's own default in Shelfcast")
    arguments = arguments_of(parser, seconds=1.5)
    with tempfile.TemporaryDirectory() as folder, peer(arguments.peer_python, folder) as measure:
        print_table([row for task in arguments.tasks for row in compare(task, measure, folder, arguments)])


if __name__ == "__main__":
    main()
