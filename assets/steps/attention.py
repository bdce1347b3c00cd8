"""What a planner should look at first."""

from collections.abc import Iterator
from itertools import chain

import polars as pl

from shelfcast.assets.project import ATTENTION, FORECASTS, ORIGINS_SCORED
from shelfcast.assets.runtime.non_blocking import non_blocking
from shelfcast.assets.runtime.run import Run
from shelfcast.assets.runtime.step import StepResult, step
from shelfcast.data.ingest import respell_keys
from shelfcast.data.panel.plan_coverage import ignored_rows
from shelfcast.data.time.clock import wall_clock
from shelfcast.data_checks import Check
from shelfcast.errors import ShelfcastError
from shelfcast.evaluation.outturn import outturn
from shelfcast.notes import Note
from shelfcast.overrides import model_forecast
from shelfcast.storage import Archive

from .editions import earlier_origins, edition, really_published
from .forecasting import forecast
from .ingestion import panel, plan, quantised_sales
from .overrides import adjusted
from .promotion import serving

_LISTED = Check("attention_listed", "The forecast was searched for what needs a look.")
_MOST_ROWS_READ = 3_000_000


@step(after=[forecast], checks=[_LISTED])
@non_blocking(_LISTED)
def attention(run: Run) -> StepResult[pl.DataFrame | None]:
    """Large changes, persistent bias, peaks ahead, series left out and inputs with no effect, by what is at stake."""
    from shelfcast.attention import Review, needs_a_look

    data, stamp = run[panel], edition(run)
    if (published := Archive(run.storage, FORECASTS).read_own(stamp)) is None:
        raise ShelfcastError("There is no forecast for these sales yet. Materialise `forecast` first.")
    earlier = _recent(run)
    previous = next(earlier, None)
    past = None if previous is None else outturn(chain([previous], earlier), data)
    made = adjusted(run, model_forecast(published[0]))
    table = needs_a_look(Review(data, published[0], previous, past, _plan_notes(run), made.unused if made else ()))
    written = Archive(run.storage, ATTENTION).publish(table, stamp)
    if table.is_empty():
        return StepResult(table, "")
    metadata = {"dagster/row_count": table.height, "path": written[-1], "by origin": written[0]}
    return StepResult(table, f"{table.height:,} listed", metadata)


def _recent(run: Run) -> Iterator[pl.DataFrame]:
    rows = 0
    for each in really_published(run, earlier_origins(run)[:ORIGINS_SCORED]):
        yield each
        if (rows := rows + each.height) >= _MOST_ROWS_READ:
            return


def _plan_notes(run: Run) -> list[Note]:
    """Rows from before the origin are history."""
    data = run[panel]
    notes = [*data.notes, *serving(run)[1].caveats(data)]
    if run.config.data.plan and (given := run[plan]):
        grid, rows = run[quantised_sales], given.frame
        rows = rows.filter(wall_clock(rows["time"]) >= data.clock.start(data.origin))
        notes += ignored_rows(respell_keys(rows, grid.series, run.config)[0], grid, run.config)
    return notes
