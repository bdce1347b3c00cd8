"""Filling a panel's rows from the grid and the plan, a shard at a time."""

from bisect import bisect_right
from dataclasses import replace
from itertools import chain

import numpy as np
import polars as pl
from numpy.typing import NDArray

from shelfcast.bounded import ranges
from shelfcast.data.grid import INTERVAL, SERIES, TICK, Grid
from shelfcast.data.large.memory_map import stacked_in_a_file
from shelfcast.data.time.timeline import Ints

from .ignored import without_ignored
from .panel import Panel

_ROWS_IN_CACHE = 1 << 14


def with_values(outline: Panel, grid: Grid, planned: pl.DataFrame | None, edges: list[int]) -> Panel:
    """`outline` lacks only its rows. The grid's shards begin at the series in `edges`, which ends with their number."""
    if len(edges) == 2:
        return _filled(outline, grid.cells, grid.on_display, planned)

    ignored: list[pl.DataFrame] = []

    def block(cells: pl.DataFrame) -> NDArray[np.float32]:
        place = bisect_right(edges, cells[SERIES][0])
        first, stop = edges[place - 1 : place + 1]
        offsets = outline.offsets.clip(*outline.offsets[[first, stop]]) - outline.offsets[first] + 1
        own = None if planned is None else planned.filter(pl.col(SERIES).is_between(first, stop - 1))
        part = _filled(replace(outline, offsets=offsets), cells, None, own)
        if part.ignored_sales is not None:
            ignored.append(part.ignored_sales)
        return part.values[1:]

    padding = np.full((1, len(outline.columns)), np.nan, dtype=np.float32)
    values = stacked_in_a_file(chain([padding], grid.shards.map(block)), len(outline.columns))
    ignored_sales = pl.concat(ignored).sort(SERIES, TICK) if ignored else None
    return replace(outline, values=values, starts_interval=np.ones(len(values), bool), ignored_sales=ignored_sales)


def _filled(
    outline: Panel, cells: pl.DataFrame, on_display: pl.DataFrame | None, planned: pl.DataFrame | None
) -> Panel:
    data, rows = outline.config.data, outline.offsets[-1]
    values = np.full((rows, len(outline.columns)), np.nan, dtype=np.float32)
    panel = replace(outline, values=values, starts_interval=np.ones(rows, dtype=bool))
    history = _history_rows(panel, cells)
    _write(panel, cells, history)
    if on_display is not None:
        on_display = on_display.with_columns(pl.lit(panel.origin, dtype=pl.Int64).alias(TICK))
    for table in (on_display, planned):
        if table is not None:
            _overwrite(panel, table)
    if data.kind == "intervals":
        _mark_intervals(panel, cells[INTERVAL], history)
    for column in data.known_columns if data.kind == "intervals" else data.price_columns:
        _carry_forward(panel, column)
    return without_ignored(panel)


def _history_rows(panel: Panel, cells: pl.DataFrame) -> Ints:
    """A series' cells are its first rows."""
    counts = np.diff(np.searchsorted(cells[SERIES].to_numpy(), np.arange(len(panel.offsets), dtype=np.uint32)))
    return ranges(panel.offsets[:-1], counts)


def _numbers(panel: Panel, given: pl.Series) -> NDArray[np.float32]:
    if given.name in panel.labels:
        given = given.cast(pl.Enum(panel.labels[given.name])).to_physical()
    return given.cast(pl.Float32).to_numpy()


def _write(panel: Panel, cells: pl.DataFrame, rows: Ints) -> None:
    """A block at a time, since turning columns into rows is slow outside the processor's cache."""
    columns = [_numbers(panel, cells[column]) for column in panel.columns]
    whole_rows = panel.values.view(np.dtype((np.void, panel.values.strides[0])))[:, 0]
    for start in range(0, len(rows), _ROWS_IN_CACHE):
        block = np.stack([column[start : start + _ROWS_IN_CACHE] for column in columns], axis=1)
        block[np.isinf(block)] = np.nan
        whole_rows[rows[start : start + _ROWS_IN_CACHE]] = block.view(whole_rows.dtype)[:, 0]


def _overwrite(panel: Panel, table: pl.DataFrame) -> None:
    """Copy the values that a table has to their rows, but for periods that the panel does not hold."""
    series, ticks = table[SERIES].to_numpy().astype(np.int64), table[TICK].to_numpy()
    rows = panel.row_from(series, ticks)
    held = rows < panel.offsets[series + 1]
    if not panel.config.data.plan_lists_changes:
        held &= panel.timeline.slot_at(panel.schedule[series], ticks) >= 0
    for column in panel.columns:
        if column in table:
            values = _numbers(panel, table[column])
            keep = np.isfinite(values) & held
            panel.column(column)[rows[keep]] = values[keep]


def _mark_intervals(panel: Panel, interval: pl.Series, history: Ints) -> None:
    """The interval on display at the origin runs on into the future rows, since its total is not known."""
    panel.starts_interval[history] = interval.ne_missing(interval.shift()) | interval.is_null()
    on_display = np.flatnonzero(panel.live)
    row = panel.row_from(on_display, panel.origin)
    panel.starts_interval[row] = ~np.isnan(panel.values[row - 1, 0])
    panel.starts_interval[0] = True
    panel.starts_interval[panel.first_rows] = True


def _carry_forward(panel: Panel, column: str) -> None:
    values = panel.column(column)
    gaps = np.isnan(values)
    gaps[0] = gaps[panel.first_rows] = False
    rows = np.flatnonzero(gaps)
    values[rows] = values[np.maximum.accumulate(np.where(gaps[rows - 1], 0, rows - 1))]
