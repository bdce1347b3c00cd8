"""Pruning old output, as the `retention` section says."""

import dagster as dg

from shelfcast.assets.graph import jobs
from shelfcast.assets.project import FORECASTS, LEFT_OUT, LOGS, RUN_NAME, Project
from shelfcast.assets.runtime.run import Run
from shelfcast.assets.runtime.step import RUNS
from shelfcast.assets.steps.forecast_shards import shards
from shelfcast.assets.steps.ingestion import QUARANTINE
from shelfcast.assets.steps.pricing import MARKDOWN_PLANS
from shelfcast.assets.steps.report import REPORTS
from shelfcast.assets.steps.totals import TOTALS
from shelfcast.storage import Archive

DATA_DOCS = "data_docs"
_ARCHIVES = (FORECASTS, LEFT_OUT, MARKDOWN_PLANS, TOTALS)
_Status = dg.DagsterRunStatus


def prune(project: Project, instance: dg.DagsterInstance) -> None:
    keep, storage = project.config.retention, project.storage
    if keep.forecasts:
        for folder in _ARCHIVES:
            Archive(storage, folder).prune(keep.forecasts)
    if keep.models:
        Run(project).registry.prune(keep.models)
    running = [run_id[:8] for run_id in instance.get_run_ids(dg.RunsFilter(statuses=[_Status.STARTED]))]
    for folder in (RUNS, DATA_DOCS, QUARANTINE, REPORTS):
        by_run = [name for name in storage.names(folder) if RUN_NAME.match(name)]
        for name in by_run[: -keep.runs]:
            if not any(run_id in name for run_id in running):
                storage.remove(f"{folder}/{name}")
    for log in sorted(path for path in (project.local / LOGS).glob("*.log") if RUN_NAME.match(path.name))[: -keep.runs]:
        log.unlink(missing_ok=True)


def drop_handed_on(project: Project, run: str) -> None:
    """Remove the copies of the data that workers passed to each other. They are large, and can be made again."""
    for step in (*jobs(project.config)["data_checks"], *shards(project.config)):
        project.storage.remove(f"{RUNS}/{run}/{step.name}.json")
        project.storage.remove(f"{RUNS}/{run}/{step.name}")
