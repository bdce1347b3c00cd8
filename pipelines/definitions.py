"""A project's assets, jobs, schedules and sensors, as Dagster loads them."""

import os
from collections.abc import Sequence
from pathlib import Path

import dagster as dg

from shelfcast.assets.graph import is_distributed, jobs
from shelfcast.assets.project import Project
from shelfcast.assets.to_dagster import PROJECT_TAG, as_asset, asset_key, identifier, run_resource
from shelfcast.errors import ConfigError

from .automation import schedules, sensors

_BROKER_VARIABLES = ("CELERY_BROKER_URL", "CELERY_RESULT_BACKEND")
_DESCRIPTIONS = {
    "weekly_training": "Train and backtest every family, register the winner, promote it if it passes, and forecast.",
    "nightly_forecast": "Forecast the newest data with the champion.",
    "data_checks": "Read and check the sales and the plan.",
    "markdown_planning": "Find the best markdown plan with the champion.",
    "backfill": "Forecast from past dates, each on the sales before it.",
}


def repository(project: Project) -> dg.RepositoryDefinition:
    by_job = jobs(project.config)
    steps = {step.name: step for steps in by_job.values() for step in steps}
    defined = [
        dg.define_asset_job(
            name,
            dg.AssetSelection.assets(*(asset_key(project, step) for step in chosen)),
            description=_DESCRIPTIONS[name],
            tags={PROJECT_TAG: identifier(project)},
            executor_def=_executor(project, name),
        )
        for name, chosen in by_job.items()
    ]
    return dg.create_repository_using_definitions_args(
        name=identifier(project),
        assets=[as_asset(step, project) for step in steps.values()],
        jobs=defined,
        schedules=schedules(project),
        sensors=sensors(project),
        resources={"run": run_resource(project)},
        executor=_executor(project, "assets picked in the UI"),
    )


def load_together(paths: Sequence[Path]) -> list[Project]:
    """Projects for one deployment, which must not write over each other."""
    projects = [Project.load(path) for path in paths]
    for key, values in (
        ("name", [identifier(project) for project in projects]),
        ("storage", [project.storage.root for project in projects]),
    ):
        for place, value in enumerate(values):
            if (first := values.index(value)) < place:
                raise ConfigError(f"{paths[first]} and {paths[place]} have the same `{key}`. Give each its own.")
    return projects


def repositories(paths: Sequence[Path]) -> dict[str, dg.RepositoryDefinition]:
    return {f"project_{identifier(project)}": repository(project) for project in load_together(paths)}


def job_of(config: str, name: str) -> dg.JobDefinition:
    """How a Celery worker finds the job of a command-line run."""
    return repository(Project.load(config)).get_job(name)


def _executor(project: Project, job: str) -> dg.ExecutorDefinition:
    """Celery reads its addresses from the environment itself, so their passwords are in no run's config."""
    if not is_distributed(project.config, job):
        return dg.in_process_executor
    try:
        from dagster_celery import celery_executor
    except ImportError:
        raise ConfigError("`executor: celery` needs an extra. Install `shelfcast[celery]`.") from None
    if unset := [name for name in _BROKER_VARIABLES if not os.environ.get(name)]:
        raise ConfigError(f"`executor: celery` needs {' and '.join(unset)} in the environment, such as redis://host/0.")
    return celery_executor
