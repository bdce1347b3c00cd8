"""From the leaderboard's winner to the model that forecasts."""

import time
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from shelfcast.assets.runtime.checkpoints import drop_checkpoints
from shelfcast.assets.runtime.run import Run
from shelfcast.assets.runtime.step import StepResult, step
from shelfcast.assets.runtime.time_limit import deadline, seconds_per_series
from shelfcast.data_checks import Check, CheckResult
from shelfcast.errors import ShelfcastError
from shelfcast.evaluation import BASELINE
from shelfcast.evaluation.gate import Decision, decide
from shelfcast.evaluation.metrics import score
from shelfcast.redact import redact
from shelfcast.stored import read_manifest, write_manifest

from .defence import Defence, defend, is_backdated, origin
from .ingestion import panel
from .training import cluster_scalers, ensemble, leaderboard, model

if TYPE_CHECKING:
    from shelfcast.models.prediction.predictor import Predictor

_REFUSED_SHARE = 0.25
"""Of the time left, for a refused challenger, when the champion must be brought up to date too."""
_MOST_FOR_EVENTS = 0.3
"""Of the time left, for the event backtest that follows."""
_CHAMPION_OPENS = Check("champion_opens", "The champion, if there is one, can be opened and can forecast.")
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


@step(after=[leaderboard], checks=[_CHAMPION_OPENS, _FINAL_FIT], load=Choice.load, trains=True)
def registered_model(run: Run) -> StepResult[Choice]:
    """The winner, judged against the champion, trained up to the newest sales and registered in MLflow."""
    from shelfcast.assets.registry import Scores
    from shelfcast.models.selection.checked_fit import final_fit
    from shelfcast.models.selection.event_backtest import seconds_needed
    from shelfcast.models.selection.final_fit import backtest_fit

    config, registry, study, board = run.config, run.registry, run[cluster_scalers], run[leaderboard]
    trials = [run[model(family)] for family in study.families]
    challenger = backtest_fit(study, trials, run[ensemble], board)
    defence, absence, unreachable = _opposition(run, backdated := is_backdated(run))
    decision = _decide(run, challenger, defence, absence, backdated)
    if unreachable and decision.outcome == "promote":
        decision = replace(decision, outcome="await_approval")
    stale = defence if defence and not backdated and _needs_refresh(run, defence, decision) else None

    ends = deadline(run, study.panel, seconds_per_series(challenger, study))
    ends -= min(seconds_needed(challenger, study), _MOST_FOR_EVENTS * max(ends - time.time(), 0))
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
    version = registry.register(final.predictor, challenger, tracked, scores, decision.tags(), backdated)
    summary, choice = f"version {version} {decision.verdict}", version if decision.outcome == "promote" else None
    problem = None if decision.outcome == "refuse" else problem
    if backdated and choice:
        summary, choice = f"version {version} is for backfills: the champion has seen later sales, and stays", None
    if stale:
        choice, problem = _refresh(run, stale, ends)
        summary += f"; the champion, brought up to date, is version {choice}" if choice else ""
    run.check([CheckResult(_FINAL_FIT.name, not problem, False, problem or _FINAL_FIT.description)])
    drop_checkpoints(run.project)
    metadata: dict[str, Any] = {"version": version, "decision": decision.outcome, "reasons": list(decision.reasons)}
    metadata |= {"warnings": list(decision.warnings), "mlflow run": tracked}
    return StepResult(Choice(choice), summary, metadata)


def _opposition(run: Run, backdated: bool) -> tuple[Defence | None, str | None, bool]:
    """The champion's defence, or else why a champion that exists puts up none, and whether that may be an outage.

    A backdated run meets the champion of its own date.
    """
    from shelfcast.assets.registry import BrokenVersion, UnreachableVersion

    number, defence, absence, fault, unreachable = run.registry.champion(), None, None, None, False
    if backdated:
        then = run.registry.champion_at(origin(run), run.config)
        number, absence = (then.number, None) if then else (None, "No champion is as old as this run's sales.")
    try:
        defence = defend(run, number) if number else None
    except UnreachableVersion as error:
        absence, unreachable = f"The champion, version {number}, could not be fetched.", True
        fault = f"{error.fault} It keeps the alias. If it is lost, give that to the winner with `shelfcast promote`."
    except BrokenVersion as error:
        absence, fault = f"The champion, version {number}, is broken.", f"{error.fault} The winner is unopposed."
    run.check([CheckResult(_CHAMPION_OPENS.name, not fault, False, fault or _CHAMPION_OPENS.description)])
    return defence, absence, unreachable


def _decide(
    run: Run, challenger: "Predictor", defence: Defence | None, absence: str | None, backdated: bool
) -> Decision:
    """On the leaderboard's quantiles, so that the two agree, less any that the champion was not trained for."""
    config, board, levels = run.config, run[leaderboard], run[cluster_scalers].preprocessors[0].levels
    if defence:
        levels = [level for level in levels if level in defence.judged.preprocessor.levels]
    return decide(
        board.gate_rows(board.winner),
        board.gate_rows(BASELINE),
        defence.rows if defence else None,
        levels,
        config.promotion.model_copy(update={"approval": "auto"}) if backdated else config.promotion,
        config.train.seed,
        barely_trained=challenger.is_barely_trained and not (defence and defence.current.is_barely_trained),
        absence=absence,
    )


def _needs_refresh(run: Run, defence: Defence, decision: Decision) -> bool:
    """Under manual approval, only a person moves the alias."""
    behind = defence.current.trained_until < origin(run)
    return behind and decision.outcome == "refuse" and run.config.promotion.approval == "auto"


def _refresh(run: Run, defence: Defence, due: float) -> tuple[int | None, str | None]:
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
    if run.as_of:
        version = registry.champion_at(origin(run), run.config) or version
        summary += "" if version.number == number else f"; version {version.number} forecasts, as it saw no later sales"
    return StepResult(Choice(version.number), summary, {**metadata, "promoted": number != before})


def _is_overtaken(run: Run, version: int, current: int | None) -> bool:
    """Whether a run beside this one has just made a champion of newer sales."""
    if current is None:
        return False
    ours, theirs = run.registry.version(version), run.registry.version(current)
    newer = bool(ours.trained_until and theirs.trained_until and theirs.trained_until > ours.trained_until)
    return newer and (bool(run.as_of) or theirs.created.timestamp() > run.started)


def serving(run: Run) -> tuple[int, "Predictor"]:
    """The run's champion and its model."""
    version = run[champion].version
    assert version is not None
    return version, run.registry.predictor(version)
