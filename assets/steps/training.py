"""From the panel to the leaderboard: one model and one backtest for each family, then their ensemble.

The models are imported inside the functions, since a run that only checks the data does without torch.
"""

import hashlib
import time
from collections.abc import Iterable
from functools import cache
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

from shelfcast.assets.runtime.checkpoints import checkpoint_folder, drop_checkpoints
from shelfcast.assets.runtime.display import leaderboard_rows, markdown_table
from shelfcast.assets.runtime.run import Run
from shelfcast.assets.runtime.step import Step, StepResult, step
from shelfcast.assets.runtime.time_limit import deadline
from shelfcast.config import Config
from shelfcast.config.operations import OperationsConfig
from shelfcast.data_checks import Check, CheckResult
from shelfcast.evaluation import BASELINE
from shelfcast.models.families import FAMILIES, implementation
from shelfcast.models.selection.auto import pace_setter
from shelfcast.stored import FORMAT_VERSION

from .ingestion import panel

if TYPE_CHECKING:
    from shelfcast.models.selection.backtest import Backtest
    from shelfcast.models.selection.ensemble import Ensemble
    from shelfcast.models.selection.leaderboard import Leaderboard
    from shelfcast.models.selection.study import Study
    from shelfcast.models.selection.trial import Trial

_TRAINED = Check("families_trained", "No family crashed or diverged.")
_TIME_TO_TRAIN = Check("time_to_train", "The time limit leaves time for training.")
_GPU_USABLE = Check("gpu_usable", "No GPU went unused because of a fault.")
_FEWEST_SECONDS = 5


def families(config: Config) -> tuple[str, ...]:
    """Those that get assets. With `auto`, the ones that do not suit the data are skipped when they run."""
    return tuple(dict.fromkeys([BASELINE, *(FAMILIES if config.models == "auto" else config.models)]))


def inputs_key(run: Run) -> str:
    """Equal for two runs only if they train on the same data, with the same settings and code."""
    addresses: Any = dict.fromkeys(OperationsConfig.model_fields, True) | {"data": {"sales", "plan", "lookups"}}
    settings = run.config.model_dump_json(exclude=addresses)
    facts = (run[panel].fingerprint, settings, version("shelfcast"), FORMAT_VERSION)
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]


def _load_trainer(names: Iterable[str]) -> None:
    """These imports take seconds, which must not come out of the time of the first network."""
    from shelfcast.models.layers.network import Network

    if any(issubclass(implementation(name), Network) for name in names):
        import_module("shelfcast.models.training.trainer")
        import_module("torch._dynamo")  # an optimiser's first step would


def _load_study(folder: Path, run: Run) -> "Study":
    from shelfcast.models.selection.study import Study

    return Study.load(folder, run[panel])


@step(
    after=[panel],
    checks=[_TIME_TO_TRAIN],
    load=_load_study,
    made_from=inputs_key,
)
def cluster_scalers(run: Run) -> StepResult["Study"]:
    """The backtest's folds, and for each a scaler per cluster and vocabularies, fitted on its training periods."""
    from shelfcast.models.selection.study import Study

    if not run.distributed:
        _load_trainer(families(run.config))
    run.registry.connect()  # before any time goes into a model that could not be registered
    study = Study.design(run[panel], deadline(run, run[panel]))
    run.check([_time_to_train(run, study.deadline)])
    windows = sum(len(fold.test) for fold in study.folds)
    summary = f"{windows:,} backtest windows, {len(study.families)} families"
    metadata = {"folds": len(study.folds), "families": list(study.families), "fingerprint": study.panel.fingerprint}
    return StepResult(study, summary, metadata)


def _time_to_train(run: Run, ends: float) -> CheckResult:
    train, left = run.config.train, max(ends - time.time(), 0)
    enough = bool(train.steps) or left >= _FEWEST_SECONDS or families(run.config) == (BASELINE,)
    short = (
        f"Starting and closing leave {left:.0f} s of the {train.time_limit:g} s for training, so the models will be "
        "poor and the run may end late. Raise `train.time_limit`."
    )
    return CheckResult(_TIME_TO_TRAIN.name, enough, False, _TIME_TO_TRAIN.description if enough else short)


@cache
def model(family: str) -> Step["Trial"]:
    def make(run: Run) -> StepResult["Trial"]:
        """One family, trained on the periods before the backtest."""
        from shelfcast.models.selection.trial import Trial

        study = run[cluster_scalers]
        if family not in study.families:
            return StepResult(Trial.run(study, family), "", {"status": "not chosen"})
        key, leader = inputs_key(run), pace_setter(family, run.config)
        rival = run[model(leader)] if leader else None
        _load_trainer([family])
        with checkpoint_folder(run.project, key, family) as folder:
            resumed = bool(folder and any(folder.rglob("*.safetensors")))
            trial = Trial.run(study, family, folder, rival)
        if trial.problem:
            drop_checkpoints(run.project, f"{key}-{family}")
        steps = f"{trial.curve[-1]['step']:,.0f} steps on {trial.device}" if trial.curve else "fitted"
        summary = trial.problem or steps + (", resumed from a checkpoint" if resumed else "")
        metadata = {"status": trial.problem or "ok", "seconds": round(trial.seconds, 1), "device": trial.device}
        return StepResult(trial, summary, metadata)

    def load(folder: Path, run: Run) -> "Trial":
        from shelfcast.models.selection.trial import Trial

        return Trial.load(folder, run[cluster_scalers])

    def after(config: Config) -> list[Step[Any]]:
        leader = pace_setter(family, config)
        return [cluster_scalers, model(leader)] if leader else [cluster_scalers]

    return Step(f"model_{family}", make, after, load=load, made_from=inputs_key, trains=True)


@cache
def backtest(family: str) -> Step["Backtest"]:
    def make(run: Run) -> StepResult["Backtest"]:
        """One family's forecasts from origins that it was not trained on."""
        from shelfcast.models.selection.backtest import Backtest

        trial = run[model(family)]
        tested = Backtest.run(run[cluster_scalers], trial)
        windows = f"{len(tested.prediction.mean):,} windows" if tested.prediction else ""
        summary = "" if trial.problem else tested.problem or windows
        return StepResult(tested, summary, {"status": tested.problem or "ok"})

    def load(folder: Path, run: Run) -> "Backtest":
        from shelfcast.models.selection.backtest import Backtest

        return Backtest.load(folder)

    return Step(f"backtest_{family}", make, [model(family)], load=load, made_from=inputs_key)


def _backtests(run: Run) -> list["Backtest"]:
    return [run[backtest(family)] for family in run[cluster_scalers].families]


def _load_ensemble(folder: Path, run: Run) -> "Ensemble":
    from shelfcast.models.selection.ensemble import Ensemble

    return Ensemble.load(folder)


@step(
    after=lambda config: [backtest(family) for family in families(config)],
    load=_load_ensemble,
    made_from=inputs_key,
)
def ensemble(run: Run) -> StepResult["Ensemble"]:
    """Weights for the families, and a calibration of their quantiles, learnt from the backtests."""
    from shelfcast.models.selection.ensemble import Ensemble

    fitted = Ensemble.fit(run[cluster_scalers], _backtests(run))
    weights = ", ".join(f"{family} {weight:.0%}" for family, weight in fitted.weights.items())
    return StepResult(fitted, "" if fitted.backtest.problem else weights, {"weights": fitted.weights})


def _gpu_usable(run: Run) -> CheckResult:
    trials = [run[model(family)] for family in run[cluster_scalers].families]
    faults = [
        f"{each.family} trained on {each.device}: {each.device_problem}" for each in trials if each.device_problem
    ]
    return CheckResult(_GPU_USABLE.name, not faults, False, "\n".join(faults) or _GPU_USABLE.description)


def _load_leaderboard(folder: Path, run: Run) -> "Leaderboard":
    from shelfcast.models.selection.leaderboard import Leaderboard

    return Leaderboard.load(folder)


@step(
    after=[ensemble],
    checks=[_TRAINED, _GPU_USABLE],
    load=_load_leaderboard,
    made_from=inputs_key,
)
def leaderboard(run: Run) -> StepResult["Leaderboard"]:
    """Every model's out-of-sample scores on the same rows, best first."""
    from shelfcast.models.selection.leaderboard import Leaderboard

    tests = _backtests(run)
    board = Leaderboard.of(run[cluster_scalers], tests, run[ensemble])
    failures = "\n".join(f"{test.name} {test.problem}" for test in tests if (test.problem or "").startswith("failed"))
    run.check([CheckResult(_TRAINED.name, not failures, False, failures or _TRAINED.description), _gpu_usable(run)])
    run.storage.write_frame("leaderboard/breakdown.parquet", board.breakdown)
    run.storage.write_frame("leaderboard/latest.parquet", board.table)
    metadata = {"leaderboard": markdown_table(leaderboard_rows(board.table)), "winner": board.winner}
    metadata["path"] = run.storage.address("leaderboard/latest.parquet")
    return StepResult(board, f"{board.winner} wins", metadata)
