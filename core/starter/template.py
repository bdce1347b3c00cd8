"""A plan for the user to fill in."""

import numpy as np
import polars as pl

from shelfcast.config import Config
from shelfcast.data.grid import SERIES
from shelfcast.data.grid.quantise import quantise
from shelfcast.data.ingest import read_sales
from shelfcast.data.panel.build import build_panel

from .trial import usable
from .words import PRICE, says


def plan_rows(config: Config) -> pl.DataFrame:
    """Each series still on sale, over the horizon, at its last prices and with its usual other known values.

    A markdown plan lists only changes, so there each series gets one row.
    """
    data = config.data
    grid = quantise(usable(read_sales(config, keep_bad=True), config), config)
    panel = build_panel(grid, None, config)
    periods = 1 if data.kind == "intervals" else config.horizon
    series = np.repeat(np.flatnonzero(panel.live), periods)
    slots = panel.timeline.slot_from(panel.schedule[series], grid.origin) + np.arange(len(series)) % periods
    rows = pl.DataFrame([pl.Series(SERIES, series, pl.UInt32), grid.clock.labels(panel.timeline.ticks[slots])])

    def starting_value(name: str) -> pl.Expr:
        values = pl.col(name).drop_nulls()
        latest = data.kind == "intervals" or name in data.price_columns or says(name, PRICE)
        return values.last() if latest else values.mode().sort().first()

    def starting_values(cells: pl.DataFrame) -> pl.DataFrame:
        history = pl.concat([table for table in (cells, grid.on_display) if table is not None], how="diagonal_relaxed")
        return history.group_by(SERIES).agg(map(starting_value, data.known_columns))

    values = grid.shards.gather(starting_values, [SERIES, *data.known_columns])
    rows = rows.join(values, on=SERIES, how="left", maintain_order="left")
    time = data.time[0] if len(data.time) == 1 else "time"
    return grid.series.select(data.keys)[series].hstack(rows.drop(SERIES).rename({"time": time}))
