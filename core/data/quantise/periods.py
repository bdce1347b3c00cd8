"""Gridding rows that each hold the total of one period, or of a part of one."""

import numpy as np
import polars as pl

from ...errors import DataError
from ...notes import Note
from ..grid import FILLED, SERIES, TICK, Grid
from ..panel import value_columns
from .cells import SLOT, carried_forward, filled, merged, repeats, zero_where
from .coverage import without_partial_ends
from .layout import Layout, after_newest
from .rows import Rows, occurs_twice, rows_count

_FEWEST_TO_SHOW_A_FREQUENCY = 6


def quantise_periods(rows: Rows) -> Grid:
    config = rows.config
    layout = Layout.around(rows, after_newest(rows))
    _refuse_coarser_data(rows, layout)
    cells, notes = _without_duplicates(rows)
    row_count = cells.height
    if cells.select(repeats(SERIES, TICK).any()).item():
        cells = merged(cells, (SERIES, TICK), config, whole=True)
    is_finer = row_count > 1.1 * cells.height
    cells, moved = _in_open_periods(cells.select(SERIES, TICK, *value_columns(config)), layout)

    if config.data.absent_means_zero:
        cells = filled(cells, layout, until=int(rows.frame[TICK].to_numpy().max()) + 1)
        cells = zero_where(cells, pl.col(FILLED), config)
    else:
        cells = filled(cells, layout)
    if is_finer:
        cells, partial = without_partial_ends(cells, layout, rows.frame["time"])
        message = f"The rows are finer than {config.frequency}. Each period holds the sum of the rows that it has."
        notes += (Note("summed", message, row_count, warning=False), *partial)
    cells = carried_forward(cells, config.data.price_columns)
    return Grid(rows.series, cells, rows.clock, layout.origin, (*notes, *moved))


def _refuse_coarser_data(rows: Rows, layout: Layout) -> None:
    """Weekly totals read as days would give forecasts seven times too high."""
    ticks = rows.frame[TICK].unique().sort().to_numpy()
    if rows.config.data.missing_rows or len(ticks) < _FEWEST_TO_SHOW_A_FREQUENCY:
        return
    if (gap := np.diff(np.searchsorted(layout.timeline.open_ticks(), ticks)).min()) > 1:
        raise DataError(
            f"`frequency` is {rows.config.frequency}, but the rows are always at least {gap} such periods apart. "
            "Set `frequency` to the period that one row covers, or set `data.missing_rows` if these are gaps."
        )


def _without_duplicates(rows: Rows) -> tuple[pl.DataFrame, tuple[Note, ...]]:
    frame, policy = rows.frame, rows.config.data.duplicates
    again = repeats(SERIES, "time")
    if not frame.select(again.any()).item():
        return frame, ()
    second_pass = occurs_twice(pl.col("time"), rows) & ~again.shift(fill_value=False)
    extra = frame.select(again & ~second_pass).to_series()
    if not (count := int(extra.sum())):
        return frame, ()
    followed = extra.shift(-1, fill_value=False)
    if policy == "error":
        examples = rows.name(frame.filter(extra | followed))
        raise DataError(
            f"The keys and time of {rows_count(count)} are those of another: {examples}. "
            "Add the column that tells them apart to `data.keys`, set `data.duplicates` to sum, first or last, "
            "or set `data.kind: transactions` if they are till lines."
        )
    if policy == "sum":
        frame = merged(frame, (SERIES, "time", TICK), rows.config, whole=False)
    else:
        frame = frame.filter(~extra if policy == "first" else ~followed)
    message = f"The keys and time of {rows_count(count)} are those of another. The {policy} is kept."
    return frame, (Note("duplicates", message, count, warning=False),)


def _in_open_periods(cells: pl.DataFrame, layout: Layout) -> tuple[pl.DataFrame, tuple[Note, ...]]:
    """Cells by `SLOT`. Closed periods leave the grid, and their sales move to the nearest open one."""
    config = layout.rows.config
    slots = layout.slot_at(cells[SERIES].to_numpy(), cells[TICK].to_numpy())
    cells = cells.with_columns(pl.Series(SLOT, slots))
    if slots.min() >= 0:
        return cells.drop(TICK), ()
    targets = pl.col(config.data.targets)
    strays = cells.filter(pl.col(SLOT) < 0, pl.any_horizontal(targets != 0))
    cells = cells.filter(pl.col(SLOT) >= 0).drop(TICK)
    if cells.is_empty():
        raise DataError("Every row of the sales lies in a closed period. Check the opening hours in `calendar`.")
    if strays.is_empty():
        return cells, ()
    nearest = layout.nearest_slot(strays[SERIES].to_numpy(), strays[TICK].to_numpy())
    moved = strays.select(SERIES, targets.fill_null(0), pl.Series(SLOT, nearest))
    example = layout.rows.frame.join(strays.head(1), on=(SERIES, TICK), how="semi").head(1)
    message = (
        f"{strays.height:,} closed periods have sales, such as {layout.rows.name(example)}. "
        "They are counted in the nearest open period. Check the opening hours in `calendar`."
    )
    cells = merged(pl.concat([cells, moved], how="diagonal"), (SERIES, SLOT), config, whole=True)
    return cells, (Note("outside_hours", message, strays.height),)
