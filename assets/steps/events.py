"""How the new model's heaviest family would have done on the events that are coming."""

import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl

from shelfcast.assets.runtime.non_blocking import non_blocking
from shelfcast.assets.runtime.outcome import Outcome
from shelfcast.assets.runtime.run import Run
from shelfcast.assets.runtime.step import StepResult, step
from shelfcast.assets.runtime.time_limit import deadline
from shelfcast.data_checks import Check
from shelfcast.redact import redact

from .promotion import registered_model
from .training import cluster_scalers, model

_PATH = "leaderboard/events.parquet"
_RAN = Check("events_backtested", "The event backtest ran.")
_SECONDS_TO_REGISTER = 2.0
"""The deadline allows for them, and they are behind us."""
_MOST_NOTES = 5


@dataclass(frozen=True)
class EventScores:
    table: pl.DataFrame

    def save(self, folder: Path) -> None:
        self.table.write_parquet(folder / "events.parquet")

    @classmethod
    def load(cls, folder: Path, run: Run) -> "EventScores":
        return cls(pl.read_parquet(folder / "events.parquet", glob=False))


@step(after=[registered_model], checks=[_RAN], load=EventScores.load, trains=True)
@non_blocking(_RAN)
def event_backtest(run: Run) -> StepResult[EventScores | None]:
    """Each event in the horizon, forecast on its last occurrence by a fit on the sales before that."""
    from shelfcast.models.selection.event_backtest import TIME_SHARE, backtest_events, fits_of, heaviest_family

    if not (registered := Outcome.so_far().made.get(registered_model.name)):
        return StepResult(None, "", {"status": "This run registered no model."})
    study, predictor = run[cluster_scalers], run.registry.predictor(registered["version"])
    left = deadline(run, study.panel) + _SECONDS_TO_REGISTER - time.time()
    seconds, family = min(TIME_SHARE * run.config.train.time_limit, left), heaviest_family(predictor)
    table = backtest_events(predictor, study.panel, seconds, lambda: fits_of(study, run[model(family)]))
    table = table.with_columns(status=pl.Series(map(redact, table["status"]), dtype=pl.String))
    run.storage.write_frame(_PATH, table)
    summary = f"{table.filter(status='ok')['event'].n_unique()} of {table['event'].n_unique()} scored"
    notes = [_note(line, len(run.config.data.targets) > 1) for line in table.head(_MOST_NOTES).to_dicts()]
    return StepResult(EventScores(table), summary * bool(notes), {"path": run.storage.address(_PATH), "notes": notes})


def _note(line: dict[str, Any], with_target: bool) -> str:
    name = line["event"] + f" ({line['target']})" * with_target
    if line["status"] != "ok":
        return f"{name} {line['status'].rstrip('.')}."
    return (
        f"{name}, from {line['last_from']}: {line['forecast']:,.0f} forecast and {line['actual']:,.0f} sold. "
        f"Seasonal naive said {line['naive_forecast']:,.0f}."
    )
