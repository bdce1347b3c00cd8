"""Planners' adjustments to the forecast."""

import polars as pl

from shelfcast.assets.runtime.run import Run
from shelfcast.assets.runtime.step import StepResult, step
from shelfcast.data_checks import Check
from shelfcast.overrides import Adjusted, Overrides, adjust

from .ingestion import panel

OVERRIDES_APPLIED = Check("overrides_applied", "Every override within the horizon has its effect.")
_MOST_LINES = 10


@step(load=lambda folder, run: Overrides.load(folder))
def overrides(run: Run) -> StepResult[Overrides | None]:
    """What planners know and the data does not: factors and values for series and dates, each with a reason."""
    given = Overrides.read(run.config)
    rows = given.table.height if given else 0
    return StepResult(given, f"{rows:,} row{'s' * (rows != 1)}", {"dagster/row_count": rows})


def adjusted(run: Run, forecast: pl.DataFrame) -> Adjusted | None:
    """None if the config names no file."""
    given = run[overrides] if run.config.overrides else None
    return adjust(forecast, run[panel], given) if given else None


def with_overrides(run: Run, forecast: pl.DataFrame) -> tuple[pl.DataFrame, list[str]]:
    """The forecast to publish, and notes. It checks that the overrides had their effect."""
    if (made := adjusted(run, forecast)) is None:
        return forecast, []
    faults, waiting = ([it.message for it in made.unused if it.waiting == wanted] for wanted in (False, True))
    run.check([OVERRIDES_APPLIED.warning(_first(faults))])
    count = made.reasons.count()
    return made.beside(forecast), [f"Overrides adjust {count:,} of its rows."] * bool(count) + _first(waiting)


def _first(lines: list[str]) -> list[str]:
    return lines[:_MOST_LINES] + [f"And {len(lines) - _MOST_LINES:,} more."] * (len(lines) > _MOST_LINES)
