"""Publishing the parts of a forecast."""

import polars as pl

from shelfcast.assets.project import FORECAST_PARTS
from shelfcast.assets.runtime.non_blocking import non_blocking
from shelfcast.assets.runtime.run import Run
from shelfcast.assets.runtime.step import StepResult
from shelfcast.data_checks import Check
from shelfcast.errors import ShelfcastError
from shelfcast.storage import Archive

from .editions import edition
from .forecast_shards import FAULT, forecast_shards
from .ingestion import panel

PARTS_WRITTEN = Check("parts_written", "The forecast was split into its parts.")


def publish_parts(run: Run, as_latest: bool) -> StepResult[pl.DataFrame | None]:
    """Whatever goes wrong is a warning."""

    @non_blocking(PARTS_WRITTEN)
    def publish(run: Run) -> StepResult[pl.DataFrame | None]:
        from shelfcast.models.prediction.predictor import as_forecast_parts

        shards = forecast_shards(run)
        if faults := [shard.parts[FAULT].drop_nulls()[0] for shard in shards if FAULT in shard.parts]:
            raise ShelfcastError(f"The forecast could not be split into its parts. {faults[0]}")
        rows = as_forecast_parts(pl.concat(shard.rows.hstack(shard.parts) for shard in shards), run[panel])
        written = Archive(run.storage, FORECAST_PARTS).publish(rows, edition(run), as_latest)
        metadata = {"dagster/row_count": rows.height, "path": written[-1], "by origin": written[0]}
        return StepResult(rows, f"{rows.height:,} rows", metadata)

    return publish(run)
