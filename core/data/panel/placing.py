"""Where the rows of a published forecast lie in a panel."""

from dataclasses import replace

import numpy as np
import polars as pl

from shelfcast.data.grid import SERIES
from shelfcast.data.time.clock import wall_clock
from shelfcast.data.time.timeline import Ints
from shelfcast.run_lengths import run_starts

from .panel import Panel


def placed(forecast: pl.DataFrame, panel: Panel) -> tuple[Ints, Ints, Ints]:
    """Each row's series, place among the targets, and tick. A series or a target that has gone is -1."""
    keys, targets = list(panel.config.data.keys), panel.config.data.targets
    starts = run_starts(forecast, [*keys, "target"]).arg_true()
    runs = forecast.select(*keys, "target")[starts].cast(pl.String)
    runs = runs.join(panel.series.select(keys).with_row_index(SERIES), on=keys, how="left", maintain_order="left")
    target = runs["target"].replace_strict(targets, range(len(targets)), default=-1, return_dtype=pl.Int64)
    lengths = np.diff(starts.to_numpy().astype(np.int64), append=forecast.height)
    ticks = wall_clock(forecast["time"]).to_frame().select(replace(panel.clock, timezone=None).tick(pl.col("time")))
    series = runs[SERIES].cast(pl.Int64).fill_null(-1)
    return np.repeat(series.to_numpy(), lengths), np.repeat(target.to_numpy(), lengths), ticks.to_series().to_numpy()


def rows_at(panel: Panel, series: Ints, ticks: Ints) -> Ints:
    """The row of each series at a tick, or row 0, which is all NaN, where it has none."""
    slot = panel.timeline.slot_at(panel.schedule[series], ticks)
    row = slot - panel.first_slot[series] + panel.offsets[series]
    return np.where((slot >= 0) & (row >= panel.offsets[series]) & (row < panel.offsets[series + 1]), row, 0)
