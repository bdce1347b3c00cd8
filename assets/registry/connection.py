"""Reaching MLflow: the user's server or database, or else the project's own SQLite file."""

import logging
import os
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import mlflow
from filelock import FileLock
from mlflow import MlflowClient
from mlflow.exceptions import MlflowException
from sqlalchemy.exc import SQLAlchemyError

from shelfcast.alerts import Alert, send
from shelfcast.assets.project import Project
from shelfcast.errors import ConfigError, ShelfcastError
from shelfcast.redact import redact

from . import database

ARTIFACTS = "mlflow/artifacts"
_SQLITE = "sqlite:///"

logger = logging.getLogger(__name__)


def connect(project: Project) -> MlflowClient:
    os.environ.update(environment(project))
    uri = tracking_uri(project)
    return MlflowClient(uri, uri)


def environment(project: Project) -> dict[str, str]:
    """MLflow takes these settings from the environment alone. By default it waits minutes for a dead server."""
    settings = {"MLFLOW_HTTP_REQUEST_MAX_RETRIES": "3", "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false"}
    settings = {name: os.environ.get(name, value) for name, value in settings.items()}
    if endpoint := project.config.s3.endpoint_url:
        settings["MLFLOW_S3_ENDPOINT_URL"] = endpoint
    return settings


def is_server(project: Project) -> bool:
    return (project.tracking_uri or "").startswith(("http://", "https://"))


def artifact_location(project: Project) -> str | None:
    """Under `storage`, unless that is a folder on this machine and there is a server, which others use too."""
    if project.on_s3:
        return project.storage.address(ARTIFACTS)
    return None if is_server(project) else (project.local / ARTIFACTS).as_uri()


def tracking_uri(project: Project) -> str:
    uri = project.tracking_uri
    if uri and uri.startswith("databricks"):
        raise ConfigError(
            "`mlflow.tracking_uri` or MLFLOW_TRACKING_URI names Databricks, which cannot hold the champion: its "
            "workspace registry has no aliases, and Unity Catalog takes only models with a fixed input schema. Set "
            "`mlflow.tracking_uri` to an MLflow server (https://…) or a database (sqlite:///…)."
        )
    if uri and not is_server(project) and ("://" not in uri or uri.startswith("file:")):
        raise ConfigError("`mlflow.tracking_uri` must be a server (https://…) or a database (sqlite:///…).")
    named = Path(uri.removeprefix(_SQLITE)).resolve() if uri and uri.startswith(_SQLITE) else None
    if not uri or named == project.own_registry.resolve():
        _prepare_own(project)
    elif named and not project.on_s3:
        _follow_project(named, project)
    return uri or f"{_SQLITE}{project.own_registry}"


def _prepare_own(project: Project) -> None:
    file, artifacts = project.own_registry, artifact_location(project)
    assert artifacts
    with FileLock(file.with_name(".lock")):
        if not file.exists():
            database.create(file, artifacts)
        backup = database.migrate(file)
        database.follow_move(file, project.config.name, artifacts)
    if backup:
        detail = f"{file} was migrated to MLflow {mlflow.__version__}. The database as it was is kept in {backup}."
        logger.warning(detail)
        alert = Alert("warning", f"{project.config.name}: MLflow's database was migrated", [detail])
        for delivery in send(alert, project.config.alerts):
            if not delivery.ok:
                logger.warning(delivery.error)


def _follow_project(file: Path, project: Project) -> None:
    """A database that the user named follows the files, unless this is a copy that shares it with the original."""
    folder = project.local / ARTIFACTS
    if before := database.moved_from(file, project.config.name, folder):
        came_along = any(file.is_relative_to(each.resolve()) for each in (project.path.parent, project.local))
        if came_along or not before.exists():
            database.follow_move(file, project.config.name, folder.as_uri())


@contextmanager
def explained() -> Iterator[None]:
    """Turn the errors of MLflow and of what lies under it into one that says where to look."""
    from boto3.exceptions import Boto3Error
    from botocore.exceptions import BotoCoreError, ClientError

    try:
        yield
    except (MlflowException, SQLAlchemyError, sqlite3.Error, OSError, Boto3Error, BotoCoreError, ClientError) as error:
        cause = redact(str(error)).partition("\n")[0].rstrip(".")
        remedy = "Check `mlflow.tracking_uri`, and that `storage` can be reached and has room."
        raise ShelfcastError(f"MLflow failed: {cause}. {remedy}") from None


@contextmanager
def unless_it_exists() -> Iterator[None]:
    """Another run may create the same thing first."""
    try:
        yield
    except MlflowException as error:
        if error.error_code != "RESOURCE_ALREADY_EXISTS":
            raise
