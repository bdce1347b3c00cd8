"""What a run's published tables say of themselves, and whether an earlier one is of the same series and periods."""

from collections.abc import Iterable, Iterator
from datetime import datetime

import polars as pl

from shelfcast.assets.project import FORECASTS
from shelfcast.assets.runtime.reading import reading
from shelfcast.assets.runtime.run import Run
from shelfcast.config import Config
from shelfcast.config.frequency import Frequency
from shelfcast.data.grid.quantise.survey import newest_time
from shelfcast.data.time.clock import Clock, wall_clock
from shelfcast.storage import Archive, Edition

from .ingestion import panel, raw_sales
from .promotion import serving


def edition(run: Run) -> Edition:
    data, (version, predictor), read = run[panel], serving(run), run[reading]
    origin = data.clock.start(data.origin)
    return Edition(
        origin,
        read.started,
        as_of=bool(run.as_of),
        in_sample=predictor.trained_until > origin,
        backfill=bool(run.as_of) and _has_later_sales(run),
        inputs=read.inputs,
        model_version=version,
        frequency=run.config.frequency,
    )


def _has_later_sales(run: Run) -> bool:
    """Till lines and intervals of the origin's own period are those of a period that is under way."""
    data = run[panel]
    later = data.clock.start(data.origin + (run.config.data.kind != "periods"))
    newest = newest_time([run[raw_sales].shards], run.config)
    return newest is not None and newest >= later


def published_with(run: Run, folder: str, forecast: Edition) -> pl.DataFrame | None:
    """A table that goes with a forecast. Not one that is left from another forecast of the same origin."""
    kept = Archive(run.storage, folder).read_own(forecast)
    is_own = kept and (kept[1].model_version, kept[1].inputs) == (forecast.model_version, forecast.inputs)
    return kept[0] if kept and is_own else None


def earlier_origins(run: Run) -> list[datetime]:
    """Those of the forecasts on record before this run's, newest first."""
    before = run[panel].clock.start(run[panel].origin)
    return [origin for origin in reversed(Archive(run.storage, FORECASTS).origins()) if origin < before]


def really_published(run: Run, origins: Iterable[datetime]) -> Iterator[pl.DataFrame]:
    """The forecasts of their day, one at a time: no backfill, and none by a model that had seen its sales."""
    for kept in filter(None, map(Archive(run.storage, FORECASTS).read, origins)):
        if not (kept[1].backfill or kept[1].in_sample) and is_comparable(*kept, run[panel].clock, run.config):
            yield kept[0]


def is_comparable(forecast: pl.DataFrame, made: Edition, clock: Clock, config: Config) -> bool:
    """False after a change of keys, of frequency, or of the day on which weeks start."""
    if set(forecast.columns[: forecast.get_column_index("target")]) != set(config.data.keys):
        return False
    times = wall_clock(forecast["time"].unique()).sort()
    ticks = [clock.tick_at(time) for time in times]
    if clock.start(clock.tick_at(made.origin)) != made.origin or len(set(ticks)) < len(ticks):
        return False
    if made.frequency:
        return Frequency.parse(made.frequency) == config.period
    # Files from before the frequency was recorded show it in the step between their periods.
    return len(ticks) == 1 or bool((pl.Series(ticks).diff() == 1).any())
