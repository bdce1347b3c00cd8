"""The forecast, added up to the levels that the config names."""

import polars as pl

from shelfcast.assets.runtime.run import Run
from shelfcast.assets.runtime.step import StepResult, step
from shelfcast.overrides import adjust_numbered, beside
from shelfcast.storage import Archive

from .editions import edition
from .forecast_shards import forecast_rows
from .forecasting import forecast
from .ingestion import panel
from .overrides import overrides
from .promotion import champion, serving
from .ranges import applied_correction

TOTALS = "totals"


@step(after=[forecast, champion])
def forecast_totals(run: Run) -> StepResult[pl.DataFrame]:
    """Totals by period and over the horizon. Their means add up, and their ranges allow for shared errors."""
    version, predictor = serving(run)
    parts = applied_correction(run)(forecast_rows(run))
    rows = predictor.totals(run[panel], parts).with_columns(model_version=pl.lit(version, pl.Int64))
    if run.config.overrides and (given := run[overrides]):
        rows = beside(rows, predictor.totals(run[panel], adjust_numbered(parts, run[panel], given)[0]))
    written = Archive(run.storage, TOTALS).publish(rows, edition(run))
    metadata = {"dagster/row_count": rows.height, "path": written[-1], "by origin": written[0]}
    return StepResult(rows, f"{rows.height:,} rows", metadata)
