"""Reaching MLflow: the user's server or database, or else the project's own SQLite file."""

import os
import shutil
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from filelock import FileLock
from mlflow import MlflowClient
from mlflow.exceptions import MlflowException
from sqlalchemy.exc import SQLAlchemyError

from shelfcast.assets.project import Project
from shelfcast.errors import ConfigError, ShelfcastError
from shelfcast.redact import redact

ARTIFACTS = "mlflow/artifacts"
_ADDRESS_COLUMNS = (
    ("experiments", "artifact_location"),
    ("runs", "artifact_uri"),
    ("model_versions", "source"),
    ("model_versions", "storage_location"),
)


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
    return (project.tracking_uri or "").startswith(("http://", "https://", "databricks"))


def artifact_location(project: Project) -> str | None:
    """Under `storage`, unless that is a folder on this machine and there is a server, which others use too."""
    if project.on_s3:
        return project.storage.address(ARTIFACTS)
    return None if is_server(project) else (project.local / ARTIFACTS).as_uri()


def tracking_uri(project: Project) -> str:
    if uri := project.tracking_uri:
        if not is_server(project) and ("://" not in uri or uri.startswith("file:")):
            raise ConfigError("`mlflow.tracking_uri` must be a server (https://…) or a database (sqlite:///…).")
        return uri
    database = project.own_registry
    with FileLock(database.with_name(".lock")):
        if not database.exists():
            _create(database, project)
        _follow_move(database, project)
    return f"sqlite:///{database}"


def _create(database: Path, project: Project) -> None:
    """MLflow cannot finish a database whose set-up was cut short, so it is made under another name."""
    from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore

    for abandoned in database.parent.glob(".draft-*"):
        shutil.rmtree(abandoned, ignore_errors=True)
    with tempfile.TemporaryDirectory(prefix=".draft-", dir=database.parent) as folder:
        draft = Path(folder) / database.name
        SqlAlchemyStore(f"sqlite:///{draft}", artifact_location(project)).engine.dispose()
        draft.replace(database)


def _follow_move(database: Path, project: Project) -> None:
    """MLflow stores absolute addresses. Once `storage` is moved or copied, point them at its new place."""
    with closing(sqlite3.connect(database, timeout=30)) as connection, connection:
        found = connection.execute("SELECT artifact_location FROM experiments WHERE name = ?", [project.config.name])
        for (before,) in found.fetchall():
            if before != (now := artifact_location(project)):
                for table, column in _ADDRESS_COLUMNS:
                    connection.execute(f"UPDATE {table} SET {column} = replace({column}, ?, ?)", [before, now])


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
