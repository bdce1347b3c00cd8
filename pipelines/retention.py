"""Pruning old output, as the `retention` section says."""

import os
from contextlib import suppress
from pathlib import Path

import dagster as dg
from dagster._core.storage.event_log import SqliteEventLogStorage

from shelfcast.assets.graph import jobs
from shelfcast.assets.project import (
    ATTENTION,
    FORECAST_PARTS,
    FORECASTS,
    LEFT_OUT,
    LOGS,
    ONE_OFFS,
    RANGES,
    RUN_NAME,
    UNCORRECTED,
    Project,
)
from shelfcast.assets.runtime.reading import reading
from shelfcast.assets.runtime.run import Run
from shelfcast.assets.runtime.step import RUNS
from shelfcast.assets.steps.forecast_shards import shards
from shelfcast.assets.steps.ingestion import QUARANTINE
from shelfcast.assets.steps.pricing import MARKDOWN_PLANS
from shelfcast.assets.steps.report import prune_reports
from shelfcast.assets.steps.totals import TOTALS
from shelfcast.assets.to_dagster import PROJECT_TAG, identifier
from shelfcast.storage import Archive

DATA_DOCS = "data_docs"
_ARCHIVES = (FORECASTS, FORECAST_PARTS, LEFT_OUT, ONE_OFFS, MARKDOWN_PLANS, RANGES, UNCORRECTED, TOTALS, ATTENTION)
_Status = dg.DagsterRunStatus
_FINISHED = [_Status.SUCCESS, _Status.FAILURE, _Status.CANCELED]
_RUNS_AT_ONCE = 20
_MOST_LOG_BYTES = 10_000_000


def prune(project: Project, instance: dg.DagsterInstance, ended: dg.RunRecord) -> None:
    """After a run. One that failed removes no result, only the traces that failing every night would pile up."""
    keep, storage, succeeded = project.config.retention, project.storage, ended.dagster_run.is_success
    started = instance.get_run_records(dg.RunsFilter(statuses=[_Status.STARTED]))
    if succeeded and keep.forecasts:
        since = min(record.create_timestamp.timestamp() for record in (ended, *started))
        for folder in _ARCHIVES:
            Archive(storage, folder).prune(keep.forecasts, since)
    if succeeded and keep.models:
        Run(project).registry.prune(keep.models)
    running = [record.dagster_run.run_id[:8] for record in started]
    if succeeded:
        prune_reports(storage, keep.runs, running)
    for folder in (DATA_DOCS, QUARANTINE, *([RUNS] if succeeded else [])):
        by_run = [name for name in storage.names(folder) if RUN_NAME.match(name)]
        for name in by_run[: -keep.runs]:
            if not any(run_id in name for run_id in running):
                storage.remove(f"{folder}/{name}")
    for log in sorted(path for path in (project.local / LOGS).glob("*.log") if RUN_NAME.match(path.name))[: -keep.runs]:
        log.unlink(missing_ok=True)
    _prune_history(project, instance)


def _prune_history(project: Project, instance: dg.DagsterInstance) -> None:
    """A few runs at a time, so that a long history does not hold one command up. Other projects' runs stay."""
    finished = dg.RunsFilter(tags={PROJECT_TAG: identifier(project)}, statuses=_FINISHED)
    events = instance.event_log_storage
    for run_id in instance.get_run_ids(finished)[project.config.retention.history :][-_RUNS_AT_ONCE:]:
        instance.delete_run(run_id)
        if isinstance(events, SqliteEventLogStorage):  # it empties a run's own database, and leaves the files
            for ending in ("", "-wal", "-shm"):
                Path(events.path_for_shard(run_id) + ending).unlink(missing_ok=True)


def rotate_ui_log(project: Project) -> None:
    """The servers hold it open for appending, so its end is copied to `ui.log.1` and it is emptied in place."""
    log = project.local / LOGS / "ui.log"
    with suppress(OSError):
        if log.stat().st_size > _MOST_LOG_BYTES:
            with log.open("r+b") as file:
                file.seek(-_MOST_LOG_BYTES, os.SEEK_END)
                log.with_name("ui.log.1").write_bytes(file.read())
                file.truncate(0)


def drop_handed_on(project: Project, run: str) -> None:
    """Remove the copies of the data that workers passed to each other. They are large, and can be made again."""
    for step in (reading, *jobs(project.config)["data_checks"], *shards(project.config)):
        project.storage.remove(f"{RUNS}/{run}/{step.name}.json")
        project.storage.remove(f"{RUNS}/{run}/{step.name}")
