"""The champion's side at the promotion gate."""

from dataclasses import dataclass
from datetime import datetime
from typing import TYPE_CHECKING

import polars as pl

from shelfcast.assets.runtime.run import Run
from shelfcast.errors import ShelfcastError

from .ingestion import panel
from .training import cluster_scalers

if TYPE_CHECKING:
    from shelfcast.models.prediction.predictor import Predictor


@dataclass(frozen=True)
class Defence:
    """The champion, and the fit that stood for it at the gate."""

    version: int
    current: "Predictor"
    judged: "Predictor"
    rows: pl.DataFrame


def origin(run: Run) -> datetime:
    return run[panel].clock.start(run[panel].origin)


def is_backdated(run: Run) -> bool:
    """Whether the run is as of a date that the champion has trained past."""
    if not run.as_of or (number := run.registry.champion()) is None:
        return False
    until = run.registry.version(number).trained_until
    return bool(until and until > origin(run))


def defend(run: Run, version: int) -> Defence | None:
    """None if the version cannot serve the config. Raises `BrokenVersion` if it cannot be opened, or cannot forecast.

    A recent champion has trained on all of the backtest's periods. Then its own backtest fit, which has not, stands
    in for it.
    """
    current = judged = run.registry.predictor(version)
    if current.misfit(run.config):
        return None
    if (rows := _backtest(run, version, current)) is None:
        judged = _stand_in(run, version) or current
        rows = _backtest(run, version, judged)
    return Defence(version, current, judged, pl.DataFrame() if rows is None else rows)


def _stand_in(run: Run, version: int) -> "Predictor | None":
    """A champion whose backtest fit is lost can still forecast, so it keeps its place."""
    from shelfcast.assets.registry import BrokenVersion

    try:
        return run.registry.backtest_fit(version)
    except BrokenVersion:
        return None


def _backtest(run: Run, version: int, fit: "Predictor") -> pl.DataFrame | None:
    from shelfcast.assets.registry import BrokenVersion
    from shelfcast.models.selection.leaderboard import rival_rows

    study = run[cluster_scalers]
    try:
        return rival_rows(study, fit)
    except ShelfcastError as error:
        raise BrokenVersion(f"Version {version} of '{run.config.name}' cannot forecast", error) from None
