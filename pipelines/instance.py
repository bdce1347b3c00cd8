"""The Dagster instance that records a project's runs: the user's DAGSTER_HOME, or else the project's own."""

import os
import tempfile
from pathlib import Path
from typing import Any

import dagster as dg
import yaml
from dagster._core.storage.sqlite_storage import DagsterSqliteStorage
from filelock import FileLock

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
