"""A cache of large sales as last read, from which the nightly job goes on without reading them all again."""

import hashlib
import logging
from contextlib import suppress
from importlib.metadata import version
from typing import Any

from polars.exceptions import PolarsError

from shelfcast.assets.project import FORECASTS, ORIGINS_SCORED
from shelfcast.data.grid import Grid
from shelfcast.data.incremental.changes import Changes
from shelfcast.data.incremental.compaction import compact
from shelfcast.data.large.compacted import Reach
from shelfcast.data.table import Table
from shelfcast.data_checks import ticks_monitored
from shelfcast.errors import ShelfcastError
from shelfcast.evaluation.ranges import ticks_remembered
from shelfcast.storage import Archive, StorageError
from shelfcast.stored import FORMAT_VERSION

from .run import Run

_FOLDER = "recent_sales"
_POINTER = f"{_FOLDER}/latest.json"
_REVISION = 2
"""Raise it when gridding needs more of a cache than the last one kept."""

logger = logging.getLogger(__name__)


def changes_since_cached(run: Run) -> Changes | None:
    """None where all the sales must be read, as they must if the cache is damaged or has just been replaced."""
    pointer = _pointer(run) if run.nightly and not run.as_of else {}
    if pointer.get("settings") != _settings(run) or (champion := run.registry.champion()) is None:
        return None
    reach = run.registry.predictor(champion).reach(run.config)
    try:
        cached = Table.load(run.storage.fetch(f"{_FOLDER}/{pointer['run']}", run.scratch))
    except (ShelfcastError, OSError, LookupError, PolarsError) as error:
        logger.warning("The cache of the sales is not used: %s", error)
        return None
    return Changes.since(cached, run.config, reach, keep_bad=bool(run.config.checks.quarantine_share))


def update(run: Run, sales: Table, grid: Grid, reach: Reach) -> None:
    """Once a forecast from these sales is published. It does not depend on the cache, so a failure is only logged."""
    if not sales.shards.batches:
        return
    try:
        # An export that is written anew each night would never gain from being compacted.
        lasting = not run.nightly or sales.reused
        cached = compact(sales, grid, run.config, reach | _monitored(run, grid)) if lasting else sales
        facts = {"settings": _settings(run), "files": hashlib.sha256(repr(sales.files).encode()).hexdigest()}
        if cached is sales and sales.reused and facts.items() <= _pointer(run).items():
            return
        with run.storage.writing(f"{_FOLDER}/{run.name}") as folder:
            cached.save(folder)
        run.storage.write_json(_POINTER, {"run": run.name, **facts})
        for name in set(run.storage.names(_FOLDER)) - {run.name, "latest.json"}:
            run.storage.remove(f"{_FOLDER}/{name}")
    except (ShelfcastError, OSError) as error:
        logger.warning("The sales were not cached, so the next run reads them all: %s", error)


def _pointer(run: Run) -> dict[str, Any]:
    """Which run's cache is the newest, and digests of its `settings` and `files`. Empty if there is none."""
    with suppress(StorageError):
        return run.storage.read_json(_POINTER) or {}
    return {}


def _monitored(run: Run, grid: Grid) -> Reach:
    """The checks and the correction of ranges read recent weeks, and scores need those before recent forecasts."""
    oldest = min(Archive(run.storage, FORECASTS).origins()[-ORIGINS_SCORED:], default=grid.clock.start(grid.origin))
    monitored = grid.origin - grid.clock.tick_at(oldest) + ticks_monitored(run.config)
    return Reach(max(monitored, ticks_remembered(run.config) * run.config.corrects_ranges), 0)


def _settings(run: Run) -> str:
    """Equal for two runs only if they read and grid the same files alike."""
    config = run.config
    settings = config.model_dump_json(include={"data", "frequency", "calendar"}, exclude={"data": {"plan"}})
    release = (version("shelfcast"), FORMAT_VERSION, _REVISION)
    facts = (settings, config.attributes, config.checks.quarantine_share, *release)
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]
