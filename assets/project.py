"""A config file, and the places that follow from it. Its imports are light, so a bad config is refused at once."""

import os
import re
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from shelfcast.config import Config, load_config
from shelfcast.errors import ConfigError
from shelfcast.models.families import check_families

if TYPE_CHECKING:
    from shelfcast.storage import Storage

LOGS, FORECASTS, LEFT_OUT, ONE_OFFS = "logs", "forecasts", "left_out", "one_offs"
RANGES, UNCORRECTED = "ranges", "uncorrected"
FORECAST_PARTS, ATTENTION = "parts", "attention"
ORIGINS_SCORED = 14
"""How many earlier forecasts each run scores against the sales since."""
RUN_NAME = re.compile(r"\d{8}T\d{6}-[0-9a-f]{8}")
REPORT_ARTIFACTS = "report"
"""The folder, among the artifacts of a version's MLflow run, for its evidence and its newest report."""


@dataclass(frozen=True)
class Project:
    path: Path
    config: Config

    @classmethod
    def load(cls, path: str | Path) -> "Project":
        config = load_config(path)
        check_families(config)
        return cls(Path(path).absolute(), config)

    @property
    def on_s3(self) -> bool:
        return self.config.storage.startswith("s3://")

    @cached_property
    def storage(self) -> "Storage":
        from shelfcast.storage import open_storage

        return open_storage(self.config)

    @cached_property
    def local(self) -> Path:
        """The folder for what cannot live on S3: databases, logs and checkpoints in use."""
        folder = self.path.parent / ".shelfcast" / self.config.name if self.on_s3 else Path(self.config.storage)
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except (FileExistsError, NotADirectoryError, PermissionError) as error:
            raise ConfigError(f"`storage`: cannot make the folder {folder}: {error.strerror}. Name another.") from None
        return folder

    @property
    def tracking_uri(self) -> str | None:
        """The MLflow server or database that the user named, if any."""
        uri = self.config.mlflow.tracking_uri
        if uri and uri.startswith("sqlite:///"):
            return f"sqlite:///{self.path.parent / uri.removeprefix('sqlite:///')}"
        return uri or os.environ.get("MLFLOW_TRACKING_URI")

    @property
    def own_registry(self) -> Path:
        """MLflow's database, where the user named none."""
        return self.local / "mlflow" / "mlflow.db"

    @property
    def timezone(self) -> str:
        return self.config.schedule.timezone or self.config.calendar.timezone or "UTC"


def run_name(created: float, run_id: str) -> str:
    """Names sort by time, and end in the short id that Dagster shows."""
    return f"{datetime.fromtimestamp(created, UTC):%Y%m%dT%H%M%S}-{run_id[:8]}"
