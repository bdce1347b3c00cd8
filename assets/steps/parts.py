"""Why each forecast is what it is."""

import polars as pl

from shelfcast.assets.runtime.run import Run
from shelfcast.assets.runtime.step import StepResult, step

from .forecasting import forecast
from .parts_file import PARTS_WRITTEN, publish_parts
from .promotion import champion


@step(after=[forecast, champion], checks=[PARTS_WRITTEN])
def forecast_parts(run: Run) -> StepResult[pl.DataFrame | None]:
    """Each mean, split into the usual level, weekday and season, events, promotions, price and the rest."""
    return publish_parts(run, as_latest=True)
