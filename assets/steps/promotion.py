"""From the leaderboard's winner to the model that forecasts."""

import time
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import polars as pl

from shelfcast.assets.runtime.checkpoints import drop_checkpoints
from shelfcast.assets.runtime.run import Run
from shelfcast.assets.runtime.step import StepResult, step
from shelfcast.assets.runtime.time_limit import deadline, seconds_per_series
from shelfcast.data_checks import Check, CheckResult
from shelfcast.errors import ShelfcastError
from shelfcast.evaluation.gate import Decision, decide
from shelfcast.evaluation.metrics import score
from shelfcast.redact import redact
from shelfcast.stored import read_manifest, write_manifest

from .ingestion import panel
from .training import cluster_scalers, ensemble, leaderboard, model

if TYPE_CHECKING:
    from shelfcast.models.prediction.predictor import Predictor

_REFUSED_SHARE = 0.25
"""Of the time left, for a refused challenger, when the champion must be brought up to date too."""
_FINAL_FIT = Check("final_fit", "Training up to the newest sales left the model no worse than it was judged.")


@dataclass(frozen=True)
class Choice:
    """The number of a registered version, or of none."""

    version: int | None

    def save(self, folder: Path) -> None:
        write_manifest(folder / "choice.json", asdict(self))

    @classmethod
    def load(cls, folder: Path, run: Run) -> Self:
        return cls(**read_manifest(folder / "choice.json"))


@dataclass(frozen=True)
class _Defence:
    """The champion, and the fit that stood for it at the gate."""

    version: int
    current: "Predictor"
    judged: "Predictor"
    rows: pl.DataFrame


@step(after=[leaderboard], checks=[_FINAL_FIT], load=Choice.load, trains=True)
def registered_model(run: Run) -> StepResult[Choice]:
    """The winner, judged against the champion, trained up to the newest sales and registered in MLflow."""
    from shelfcast.assets.registry import Scores
    from shelfcast.models.selection.checked_fit import final_fit
    from shelfcast.models.selection.final_fit import backtest_fit

    config, registry, study, board = run.config, run.registry, run[cluster_scalers], run[leaderboard]
    trials = [run[model(family)] for family in study.families]
    challenger = backtest_fit(study, trials, run[ensemble], board)
    defence = _defence(run)
    decision = _decide(run, challenger, defence)
    stale = defence if defence and _needs_refresh(run, defence, decision) else None

    ends = deadline(run, study.panel, seconds_per_series(challenger, study))
    due = time.time() + _REFUSED_SHARE * (ends - time.time()) if stale else ends
    final = final_fit(challenger, study, due)
    if problem := final.problem and redact(final.problem):
        decision = replace(decision, reasons=(*decision.reasons, problem))
    tracked = registry.tracking.log_training(run.name, study.panel, trials, board)
    scores = Scores(
        board.winner,
        wql=board.table.filter(model=board.winner)["wql"][0],
        published_wql=score(board.winner_rows, config.quantiles)["wql"][0],
    )
    version = registry.register(final.predictor, challenger, tracked, scores, decision.tags())
    summary, choice = f"version {version} {decision.verdict}", version if decision.outcome == "promote" else None
    problem = None if decision.outcome == "refuse" else problem
    if stale:
        choice, problem = _refresh(run, stale, ends)
        summary += f"; the champion, brought up to date, is version {choice}" if choice else ""
    run.check([CheckResult(_FINAL_FIT.name, not problem, False, problem or _FINAL_FIT.description)])
    drop_checkpoints(run.project)
    metadata: dict[str, Any] = {"version": version, "decision": decision.outcome, "reasons": list(decision.reasons)}
    metadata |= {"warnings": list(decision.warnings), "mlflow run": tracked}
    return StepResult(Choice(choice), summary, metadata)


def _decide(run: Run, challenger: "Predictor", defence: _Defence | None) -> Decision:
    """On the leaderboard's quantiles, so that the two agree, less any that the champion was not trained for."""
    config, board, levels = run.config, run[leaderboard], run[cluster_scalers].preprocessors[0].levels
    if defence:
        levels = [level for level in levels if level in defence.judged.preprocessor.levels]
    rival = defence.rows if defence else None
    barely = challenger.is_barely_trained and not (defence and defence.current.is_barely_trained)
    return decide(board.winner_rows, board.baseline_rows, rival, levels, config.promotion, config.train.seed, barely)


def _defence(run: Run) -> _Defence | None:
    """None without a champion that can serve the config.

    A recent champion has trained on all of the backtest's periods. Then its own backtest fit, which has not, stands
    in for it.
    """
    from shelfcast.models.selection.leaderboard import rival_rows

    if (version := run.registry.champion()) is None:
        return None
    current = judged = run.registry.predictor(version)
    if current.misfit(run.config):
        return None
    if (rows := rival_rows(run[cluster_scalers], current)) is None:
        judged = run.registry.backtest_fit(version)
        rows = rival_rows(run[cluster_scalers], judged)
    return _Defence(version, current, judged, pl.DataFrame() if rows is None else rows)


def _needs_refresh(run: Run, defence: _Defence, decision: Decision) -> bool:
    """Under manual approval, only a person moves the alias."""
    data = run[panel]
    behind = defence.current.trained_until < data.clock.start(data.origin)
    return behind and decision.outcome == "refuse" and run.config.promotion.approval == "auto"


def _refresh(run: Run, defence: _Defence, due: float) -> tuple[int | None, str | None]:
    """Warm-start the champion as a new version: a registered one never changes, so `rollback` is exact.

    Returns that version, or else why there is none.
    """
    from shelfcast.models.selection.checked_fit import checked_warm_start

    registry, earlier = run.registry, run.registry.version(defence.version)
    fit = checked_warm_start(defence.current, run[cluster_scalers], due)
    if fit.problem:
        return None, redact(f"The champion's refresh {fit.problem} Version {earlier.number} stays as it was.")
    reason = f"It is version {earlier.number}, which kept its place, trained on newer sales."
    tags = Decision("promote", (reason,), (earlier.warnings,)).tags()
    tracked = registry.tracking.log_refresh(run.name, run[panel], earlier.number)
    return registry.register(fit.predictor, defence.judged, tracked, earlier.scores, tags), None


@step(after=[registered_model, panel], load=Choice.load)
def champion(run: Run) -> StepResult[Choice]:
    """The version that forecasts: the one with the `champion` alias, which moves to a model that passed the gate."""
    registry, chosen = run.registry, registered_model.result_if_included(run)
    before = registry.champion()
    if chosen and chosen.version and not _is_overtaken(run, chosen.version, before):
        registry.promote(chosen.version)
    if (number := registry.champion()) is None:
        raise ShelfcastError(f"'{run.config.name}' has no champion yet. Train one with `shelfcast run`.")
    version = registry.version(number)
    metadata = {"version": number, "model": version.scores.model, "trained until": str(version.trained_until)}
    summary = f"version {number} ({version.scores.model})"
    if run.as_of and not chosen:
        version = registry.champion_at(run[panel].clock.start(run[panel].origin), run.config) or version
        summary += "" if version.number == number else f"; version {version.number} forecasts, as it saw no later sales"
    return StepResult(Choice(version.number), summary, {**metadata, "promoted": number != before})


def _is_overtaken(run: Run, version: int, current: int | None) -> bool:
    """Whether a run beside this one has just made a champion of newer sales."""
    if current is None:
        return False
    ours, theirs = run.registry.version(version), run.registry.version(current)
    newer = bool(ours.trained_until and theirs.trained_until and theirs.trained_until > ours.trained_until)
    return newer and theirs.created.timestamp() > run.started


def serving(run: Run) -> tuple[int, "Predictor"]:
    """The run's champion and its model."""
    version = run[champion].version
    assert version is not None
    return version, run.registry.predictor(version)
