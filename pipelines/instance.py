"""The Dagster instance that records a project's runs: the user's DAGSTER_HOME, or else the project's own."""

import os
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import dagster as dg
import yaml
from dagster._core.storage.sqlite_storage import DagsterSqliteStorage
from filelock import FileLock
from sqlalchemy import Engine, event

from shelfcast.assets.project import Project
from shelfcast.errors import ConfigError

from .configs import deployed_configs

_SETTINGS = {
    "telemetry": {"enabled": False},
    # Capturing a step's output takes the terminal from the progress bars, and two more processes.
    "compute_logs": {"module": "dagster._core.storage.noop_compute_log_manager", "class": "NoOpComputeLogManager"},
    "concurrency": {"runs": {"tag_concurrency_limits": [{"key": "dagster/backfill", "limit": 2}]}},
}


def dagster_home(project: Project) -> Path:
    if not (named := os.environ.get("DAGSTER_HOME")):
        return _own_home(project)
    if not (home := Path(named).expanduser().absolute()).is_dir():
        raise ConfigError(f"DAGSTER_HOME is {named}, which is not a folder. Make the folder, or unset the variable.")
    return home


def open_instance(project: Project) -> dg.DagsterInstance:
    return dg.DagsterInstance.from_config(str(dagster_home(project)))


@contextmanager
def quick_records(project: Project) -> Iterator[None]:
    """Dagster opens and closes its SQLite files for each event, and each time they are flushed to the disk.

    While one connection to a file stays open, the others leave its write-ahead log as it is. A power cut may then lose
    the newest events of the run's history, but cannot damage it.
    """
    home, held = str(project.local.resolve() / "dagster"), dict[str, sqlite3.Connection]()

    def on_connect(connection: Any, _: Any) -> None:
        path = (
            connection.execute("PRAGMA database_list").fetchone()[2]
            if isinstance(connection, sqlite3.Connection)
            else ""
        )
        if path.startswith(home) and connection.execute("PRAGMA journal_mode").fetchone()[0] == "wal":
            connection.execute("PRAGMA synchronous = NORMAL")
            if path not in held:
                held[path] = sqlite3.connect(path, check_same_thread=False)
                held[path].execute("PRAGMA schema_version").fetchall()

    event.listen(Engine, "connect", on_connect)
    try:
        yield
    finally:
        event.remove(Engine, "connect", on_connect)
        for connection in held.values():
            connection.close()


def _own_home(project: Project) -> Path:
    """It is made under another name, as Dagster cannot finish databases whose set-up was cut short."""
    home = project.local / "dagster"
    with FileLock(project.local / ".lock"):
        if not home.exists():
            with tempfile.TemporaryDirectory(prefix=".draft-", dir=project.local) as folder:
                (draft := Path(folder) / home.name).mkdir()
                (draft / "dagster.yaml").write_text(yaml.safe_dump(_SETTINGS), encoding="utf-8")
                with dg.DagsterInstance.from_config(str(draft)) as instance:
                    _ = instance.run_storage, instance.event_log_storage, instance.schedule_storage
                draft.rename(home)
    return home


class ProjectStorage(DagsterSqliteStorage):
    """For a `dagster.yaml`: it makes `dagster dev` open the databases that the command line writes to."""

    @classmethod
    def config_type(cls) -> Any:
        return {}

    @classmethod
    def from_config_value(cls, inst_data: Any, config_value: Any) -> Any:
        return DagsterSqliteStorage(str(_own_home(Project.load(deployed_configs()[0]))), inst_data)
