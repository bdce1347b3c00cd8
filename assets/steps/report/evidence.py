"""A version's backtest and explanations, kept with it in MLflow for every report that it will appear in."""

import tempfile
from pathlib import Path
from typing import TYPE_CHECKING

from shelfcast.assets.project import REPORT_ARTIFACTS
from shelfcast.assets.runtime.non_blocking import non_blocking
from shelfcast.assets.runtime.outcome import Outcome
from shelfcast.assets.runtime.run import Run
from shelfcast.assets.runtime.step import StepResult, step
from shelfcast.assets.steps.events import event_backtest
from shelfcast.assets.steps.promotion import registered_model
from shelfcast.assets.steps.training import cluster_scalers, leaderboard, model
from shelfcast.data_checks import Check

if TYPE_CHECKING:
    from shelfcast.report import Evidence

_FILE = "evidence.json"
_KEPT = Check("evidence_kept", "The backtest and the explanations were stored for the report.")


@step(after=[registered_model, event_backtest], checks=[_KEPT])
@non_blocking(_KEPT)
def model_evidence(run: Run) -> StepResult[None]:
    """The new version's backtest and each family's explanations, as reports show them."""
    if not (registered := Outcome.so_far().made.get(registered_model.name)):
        return StepResult(None, "", {"status": "This run registered no model."})
    _store(run, registered["version"], evidence := gather(run))
    if (refreshed := run[registered_model].version) not in (None, registered["version"]):
        assert refreshed
        parameters = run.registry.client.get_run(_mlflow_run(run, refreshed)).data.params
        if inherited := stored_evidence(run, int(parameters["refreshed_version"])):
            _store(run, refreshed, inherited)
    return StepResult(None, "", {"explanations": [f"{view.family}: {view.name}" for view in evidence.views]})


def gather(run: Run) -> "Evidence":
    from shelfcast.models.selection.explanations import explanations
    from shelfcast.report import Evidence

    study, board = run[cluster_scalers], run[leaderboard]
    trials = [run[model(family)] for family in board.table["model"] if family in study.families]
    events = event_backtest.result_if_included(run)
    return Evidence.of(board, study.panel, explanations(study, trials), events.table if events else None)


def stored_evidence(run: Run, version: int) -> "Evidence | None":
    from shelfcast.report import Evidence

    client, tracked, path = run.registry.client, _mlflow_run(run, version), f"{REPORT_ARTIFACTS}/{_FILE}"
    if path not in (file.path for file in client.list_artifacts(tracked, REPORT_ARTIFACTS)):
        return None
    with tempfile.TemporaryDirectory() as folder:
        return Evidence.load(Path(client.download_artifacts(tracked, path, folder)))


def _store(run: Run, version: int, evidence: "Evidence") -> None:
    evidence.save(path := run.scratch / _FILE)
    run.registry.client.log_artifact(_mlflow_run(run, version), str(path), REPORT_ARTIFACTS)


def _mlflow_run(run: Run, version: int) -> str:
    tracked = run.registry.version(version).run_id
    assert tracked
    return tracked
