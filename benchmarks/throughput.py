"""What the speed benchmarks share: timing the real training loop, under its Lightning trainer."""

import argparse
import statistics
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar
from unittest.mock import patch

import torch
import yaml
from harness import load_task, panel_of
from step_clock import StepClock

from shelfcast.config import parse_config
from shelfcast.data.grid.quantise import quantise
from shelfcast.data.ingest import read_sales
from shelfcast.data.panel.build import build_panel
from shelfcast.data.panel.windows import Span
from shelfcast.models.families import implementation
from shelfcast.models.inputs.dataset import WindowDataset
from shelfcast.models.inputs.groups import Groups
from shelfcast.models.inputs.preprocessor import Preprocessor
from shelfcast.models.training.examples import ExampleLoader
from shelfcast.models.training.model import Budget, FitJob
from shelfcast.models.training.schedule import TrainingSchedule
from shelfcast.models.training.trainer import train_network

Key = TypeVar("Key")
Result = TypeVar("Result")
_ENDLESS = 10**9


@dataclass(frozen=True)
class Speed:
    windows: float
    """Windows a second. Empty places in a group, and forks past the end of a series, do not count."""
    batch_share: float
    """The share of the time that went on making batches."""


def dataset_of(folder: Path, **settings: Any) -> WindowDataset:
    """A task, or a folder with a `shelfcast.yaml` and its data. `settings` go over its own."""
    if (folder / "task.yaml").exists():
        panel = panel_of(load_task(folder), settings)
    else:
        config = parse_config(yaml.safe_load((folder / "shelfcast.yaml").read_text("utf-8")) | settings, folder)
        panel = build_panel(quantise(read_sales(config).shards, config), None, config)
    return WindowDataset(panel, Preprocessor.fit(panel, Span.before(panel, panel.origin)))


class _TimeIsUp(Exception):
    pass


def training_speed(
    dataset: WindowDataset, family: str, settings: dict[str, Any], seconds: float, compiled: bool = False
) -> Speed:
    """Train a new network, with no validation, for about this long after a warm-up.

    Batches are made several at a time, so the timing starts and ends with none in hand.
    """
    kind, panel, clock = implementation(family), dataset.panel, StepClock()
    options = kind.Options(**settings)
    network = kind(dataset.shape, options)
    network.prepare(dataset.names(panel.everyone))
    if compiled:
        network.forward_with_penalty = torch.compile(network.forward_with_penalty)
    groups = Groups(network.grouping, dataset, None) if network.grouping else None
    job = FitJob(family, dataset, Span.before(panel, panel.origin), Budget(steps=_ENDLESS), seed=0)
    usable, making, untimed = [], [], ExampleLoader.__next__

    def timed(loader: ExampleLoader) -> Any:
        if clock.seconds >= seconds and not loader.in_hand:
            raise _TimeIsUp
        started = time.perf_counter()
        example = untimed(loader)
        if clock.steps >= 0:
            making.append(time.perf_counter() - started)
            usable.append(example.truth.usable)
        return example

    with clock, patch.object(ExampleLoader, "__next__", timed), suppress(_TimeIsUp):
        train_network(network, options, job, TrainingSchedule(None, exploring=False), groups)
    windows = sum(int(cells.flatten(1).any(dim=1).sum()) for cells in usable)
    return Speed(windows / clock.seconds, sum(making) / clock.seconds)


def arguments_of(parser: argparse.ArgumentParser, seconds: float) -> argparse.Namespace:
    """Add the options that all speed benchmarks take, parse, and set the threads."""
    parser.add_argument("data", type=Path, help="holds a folder for each task")
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--seconds", type=float, default=seconds, help="the least for each measurement")
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    torch.set_num_threads(arguments.threads)
    return arguments


def in_turns(trials: dict[Key, Callable[[], Result]], repeats: int) -> dict[Key, list[Result]]:
    """The trials take turns, so that a change in the machine's speed falls on all alike."""
    rounds = [{key: trial() for key, trial in trials.items()} for _ in range(repeats)]
    return {key: [results[key] for results in rounds] for key in trials}


def medians(trials: dict[Key, Callable[[], float]], repeats: int) -> dict[Key, float]:
    return {key: statistics.median(results) for key, results in in_turns(trials, repeats).items()}
