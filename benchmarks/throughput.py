"""What the speed benchmarks share: timing the real training loop, under its Lightning trainer."""

import statistics
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar
from unittest.mock import patch

from harness import load_task, panel_of
from step_clock import StepClock

from shelfcast.config import load_config, parse_config
from shelfcast.data.build_panel import build_panel
from shelfcast.data.ingest import read_sales
from shelfcast.data.panel import Panel
from shelfcast.data.quantise import quantise
from shelfcast.data.windows import Span
from shelfcast.models.encoder import Encoder
from shelfcast.models.families import implementation
from shelfcast.models.groups import Groups
from shelfcast.models.model import Budget, Job
from shelfcast.models.source import Source
from shelfcast.models.training.course import Course
from shelfcast.models.training.examples import Feed
from shelfcast.models.training.run import train_network

Key = TypeVar("Key")
_ENDLESS = 10**9


@dataclass(frozen=True)
class Speed:
    windows: float
    """Windows a second. Empty places in a group, and forks past the end of a series, do not count."""
    batch_share: float
    """The share of the time that went on making batches."""


def source_of(folder: Path, **train: Any) -> Source:
    """A task, or a folder with a `shelfcast.yaml` and its data."""
    panel = panel_of(load_task(folder), {"train": train}) if (folder / "task.yaml").exists() else _panel(folder, train)
    return Source(panel, Encoder.fit(panel, Span.before(panel, panel.origin)))


def _panel(folder: Path, train: dict[str, Any]) -> Panel:
    config = parse_config(load_config(folder / "shelfcast.yaml").model_dump(mode="json") | {"train": train})
    return build_panel(quantise(read_sales(config).frame, config), None, config)


class _TimeIsUp(Exception):
    pass


def training_speed(source: Source, family: str, settings: dict[str, Any], seconds: float) -> Speed:
    """Train a new network, with no validation, for about this long after a warm-up."""
    kind, panel, clock = implementation(family), source.panel, StepClock()
    options = kind.Options(**settings)
    network = kind(source.shape, options)
    network.prepare(source.names(panel.everyone))
    groups = Groups(network.grouping, source, None) if network.grouping else None
    job = Job(family, source, Span.before(panel, panel.origin), Budget(steps=_ENDLESS), seed=0)
    usable, making, untimed = [], [], Feed.__next__

    def timed(feed: Feed) -> Any:
        if clock.seconds >= seconds:
            raise _TimeIsUp
        started = time.perf_counter()
        example = untimed(feed)
        if clock.steps >= 0:
            making.append(time.perf_counter() - started)
            usable.append(example.truth.usable)
        return example

    with clock, patch.object(Feed, "__next__", timed), suppress(_TimeIsUp):
        train_network(network, options, job, Course(None, exploring=False), groups)
    windows = sum(int(cells.flatten(1).any(dim=1).sum()) for cells in usable)
    return Speed(windows / clock.seconds, sum(making) / clock.seconds)


def medians(trials: dict[Key, Callable[[], float]], repeats: int) -> dict[Key, float]:
    """The trials take turns, so that a change in the machine's speed falls on all alike."""
    rounds = [{key: trial() for key, trial in trials.items()} for _ in range(repeats)]
    return {key: statistics.median(results[key] for results in rounds) for key in trials}
