"""Whether earlier overrides helped."""

import polars as pl

from shelfcast.assets.project import FORECASTS, ORIGINS_SCORED
from shelfcast.assets.runtime.display import as_text, markdown_table
from shelfcast.assets.runtime.non_blocking import non_blocking
from shelfcast.assets.runtime.run import Run
from shelfcast.assets.runtime.step import StepResult, step
from shelfcast.data_checks import Check
from shelfcast.overrides.results import HELPED, HURT, by_reason, merged, tally
from shelfcast.storage import Archive

from .editions import earlier_origins, edition, really_published
from .forecasting import forecast
from .ingestion import panel

_BY_REASON, _BY_ORIGIN = "accuracy/overrides.parquet", "accuracy/overrides_by_origin.parquet"
_SCORED = Check("overrides_scored", "Earlier overrides were scored against the sales since.")
_ROWS_SHOWN = 50


@step(after=[forecast], checks=[_SCORED])
@non_blocking(_SCORED)
def override_results(run: Run) -> StepResult[pl.DataFrame | None]:
    """By reason: the error of the forecasts as they were published, and of the model's own numbers beside them."""
    if run.as_of or not Archive(run.storage, FORECASTS).accepts(edition(run)):
        return StepResult(None, "")
    data, kept = run[panel], _read(run, _BY_ORIGIN)
    fresh = tally(really_published(run, earlier_origins(run)[:ORIGINS_SCORED]), data)
    tallies = merged(kept, fresh, data.clock.start(data.origin))
    results = by_reason(tallies)
    run.storage.write_frame(_BY_ORIGIN, tallies)
    run.storage.write_frame(_BY_REASON, results)
    if results.is_empty():
        return StepResult(results, "")
    helped, hurt = (int((results["verdict"] == verdict).sum()) for verdict in (HELPED, HURT))
    metadata = {"path": run.storage.address(_BY_REASON), "results": markdown_table(as_text(results.head(_ROWS_SHOWN)))}
    return StepResult(results, f"{helped:,} helped and {hurt:,} hurt, of {results.height:,}", metadata)


def published_results(run: Run) -> pl.DataFrame | None:
    """None for a named origin, as they may rest on later sales."""
    return _read(run, _BY_REASON) if run.config.overrides and not run.as_of else None


def _read(run: Run, name: str) -> pl.DataFrame | None:
    content = run.storage.read(name)
    return pl.read_parquet(content) if content else None
