"""MLflow runs: one for each training, with one inside it for each family."""

import json
import tempfile
import time
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mlflow import MlflowClient
from mlflow.entities import Dataset, DatasetInput, Metric, Param

from shelfcast.assets.project import Project
from shelfcast.config.operations import OperationsConfig
from shelfcast.data.panel import Panel
from shelfcast.redact import redact

from .connection import artifact_location, explained, unless_it_exists

if TYPE_CHECKING:
    from shelfcast.models.selection.leaderboard import Leaderboard
    from shelfcast.models.selection.trial import Trial

_LONGEST_PARAMETER = 6000
_OPENS_ON_TRAINING_RUNS = {"mlflow.experimentKind": "custom_model_development"}


class Tracking:
    def __init__(self, client: MlflowClient, project: Project) -> None:
        self._client, self._config = client, project.config
        name = project.config.name
        if client.get_experiment_by_name(name) is None:
            with unless_it_exists():
                client.create_experiment(name, artifact_location(project), _OPENS_ON_TRAINING_RUNS)
        experiment = client.get_experiment_by_name(name)
        assert experiment
        if experiment.lifecycle_stage == "deleted":
            client.restore_experiment(experiment.experiment_id)
        self._experiment = experiment.experiment_id

    @explained()
    def log_training(self, name: str, panel: Panel, trials: list["Trial"], board: "Leaderboard") -> str:
        """Record the settings, the data, each family's curve and all scores. Returns the id of the outer run."""
        lines = {line["model"]: line for line in board.table.iter_rows(named=True)}
        outer = self._log(name, panel, {**self._settings(), "winner": board.winner}, _scores(lines[board.winner]))
        self._client.log_inputs(outer, [DatasetInput(_dataset(panel))])
        for trial in trials:
            options = trial.models[-1].options.model_dump(mode="json") if trial.models else {}
            status = lines[trial.family]["status"]
            metrics = [*_scores(lines[trial.family]), *_curve(trial.curve)]
            tags = {"mlflow.parentRunId": outer, "status": redact(status)}
            tags |= {"device": trial.device} if trial.device else {}
            self._log(
                trial.family, panel, {"family": trial.family, **options}, metrics, tags, status.startswith("failed")
            )
        with tempfile.TemporaryDirectory() as folder:
            board.table.write_csv(Path(folder) / "leaderboard.csv")
            board.breakdown.write_parquet(Path(folder) / "breakdown.parquet")
            self._client.log_artifacts(outer, folder)
        return outer

    @explained()
    def log_refresh(self, name: str, panel: Panel, version: int) -> str:
        return self._log(f"{name} refresh", panel, {"refreshed_version": version}, [])

    def _settings(self) -> dict[str, Any]:
        """The operational settings are left out: addresses are where credentials hide."""
        return self._config.model_dump(mode="json", exclude=set(OperationsConfig.model_fields))

    def _log(
        self,
        name: str,
        panel: Panel,
        settings: Mapping[str, Any],
        metrics: list[Metric],
        tags: Mapping[str, str] | None = None,
        failed: bool = False,
    ) -> str:
        facts = {"data_fingerprint": panel.fingerprint, "origin": panel.clock.start(panel.origin).isoformat()}
        run_id: str = self._client.create_run(
            self._experiment, tags={**facts, **(tags or {})}, run_name=name
        ).info.run_id
        self._client.log_batch(run_id, metrics, list(_parameters(settings)))
        self._client.set_terminated(run_id, "FAILED" if failed else "FINISHED")
        return run_id


def _dataset(panel: Panel) -> Dataset:
    profile = json.dumps({"series": panel.series.height, "rows": len(panel.values) - 1})
    return Dataset(
        "sales", panel.fingerprint, "local", json.dumps({"uri": redact(panel.config.data.sales)}), None, profile
    )


def _parameters(settings: Mapping[str, Any], prefix: str = "") -> Iterator[Param]:
    """Sections become dotted names. A mapping whose keys are the user's own, such as columns, stays one value."""
    for name, value in settings.items():
        if isinstance(value, Mapping) and value and all(key.isascii() and key.isidentifier() for key in value):
            yield from _parameters(value, f"{prefix}{name}.")
        else:
            text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
            yield Param(f"{prefix}{name}", redact(text)[:_LONGEST_PARAMETER])


def _scores(line: Mapping[str, Any]) -> list[Metric]:
    return [_metric(name, value, 0) for name, value in line.items() if isinstance(value, int | float)]


def _curve(points: list[dict[str, float]]) -> list[Metric]:
    return [_metric(name, point[name], int(point["step"])) for point in points for name in point if name != "step"]


def _metric(name: str, value: float, step: int) -> Metric:
    return Metric(name, float(value), round(time.time() * 1000), step)
