"""Gridding rows that each hold the total of one period, or of a part of one."""

import numpy as np
import polars as pl

from shelfcast.data.grid.grid import FILLED, SERIES, TICK, value_columns
from shelfcast.data.time.timeline import Timeline
from shelfcast.errors import DataError

from .cells import SLOT, carried_forward, filled, merged, repeats, zero_where
from .coverage import sums_months, without_partial_ends, without_partial_quarters
from .layout import Layout
from .naming import Tally, rows_count
from .part import Part
from .rows import Rows, RowsByShard, occurs_twice

SUMMED = "summed"
_FEWEST_TO_SHOW_A_FREQUENCY = 6


def quantise_periods(sales: RowsByShard) -> tuple[list[Part], list[Tally]]:
    survey = sales.survey
    _refuse_coarser_data(sales)
    rows, cells = np.sum(sales.each(_sizes), axis=0).tolist() if survey.times.height > len(survey.ticks) else (0, 0)
    is_finer = rows > 1.1 * cells
    message = f"The rows are finer than {survey.config.frequency}. Each period holds the sum of the rows that it has."
    summed = [Tally(SUMMED, rows, lambda _: message, warning=False)] if is_finer else []
    return sales.each(lambda shard: _part(shard, is_finer)), summed


def _sizes(rows: Rows) -> tuple[int, int]:
    """How many rows there are, less duplicates, and how many periods they lie in."""
    frame = _without_duplicates(rows)[0]
    return frame.height, frame.select((~repeats(SERIES, TICK)).sum()).item()


def _part(rows: Rows, is_finer: bool) -> Part:
    config, layout = rows.config, Layout.around(rows, rows.survey.after_newest)
    cells, tallies = _without_duplicates(rows)
    if cells.select(repeats(SERIES, TICK).any()).item():
        cells = merged(cells, (SERIES, TICK), config, whole=True)
    cells, moved = _in_open_periods(cells.select(SERIES, TICK, *value_columns(config)), layout)
    if config.data.absent_means_zero:
        cells = zero_where(filled(cells, layout, until=rows.survey.ticks[-1] + 1), pl.col(FILLED), config)
    else:
        cells = filled(cells, layout)
    if sums_months(rows.survey):
        cells, partial = without_partial_quarters(cells, layout)
        tallies += partial
    elif is_finer:
        cells, partial = without_partial_ends(cells, layout, by_day=False)
        tallies += partial
    return Part.of(layout, carried_forward(cells, config.data.price_columns), (*tallies, *moved))


def _refuse_coarser_data(sales: RowsByShard) -> None:
    """Weekly totals read as days would give forecasts seven times too high."""
    config, ticks = sales.survey.config, sales.survey.ticks.to_numpy()
    if config.data.missing_rows or len(ticks) < _FEWEST_TO_SHOW_A_FREQUENCY:
        return
    calendar, series = config.calendar, pl.DataFrame({SERIES: [0]})
    if columns := list({column for rule in calendar.hours for column in rule.where}):
        series = sales.survey.sales.gather(pl.DataFrame.unique, columns)
    timeline, _ = Timeline.build(sales.survey.clock, calendar, series, ticks[0], ticks[-1] + 1)
    if (gap := np.diff(np.searchsorted(timeline.open_ticks(), ticks)).min()) > 1:
        raise DataError(
            f"`frequency` is {config.frequency}, but the rows are always at least {gap} such periods apart. "
            "Set `frequency` to the period that one row covers, or set `data.missing_rows` if these are gaps."
        )


def _without_duplicates(rows: Rows) -> tuple[pl.DataFrame, tuple[Tally, ...]]:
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

    def message(total: int) -> str:
        return f"The keys and time of {rows_count(total)} are those of another. The {policy} is kept."

    return frame, (Tally("duplicates", count, message, warning=False),)


def _in_open_periods(cells: pl.DataFrame, layout: Layout) -> tuple[pl.DataFrame, tuple[Tally, ...]]:
    """Cells by `SLOT`. Closed periods leave the grid, and their sales move to the nearest open one."""
    config = layout.rows.config
    slots = layout.slot_at(cells[SERIES].to_numpy(), cells[TICK].to_numpy())
    cells = cells.with_columns(pl.Series(SLOT, slots))
    if slots.min() >= 0:
        return cells.drop(TICK), ()
    targets = pl.col(config.data.targets)
    strays = cells.filter(pl.col(SLOT) < 0, pl.any_horizontal(targets != 0))
    cells = cells.filter(pl.col(SLOT) >= 0).drop(TICK)
    if strays.is_empty() or (cells.is_empty() and len(layout.rows.survey.sales) == 1):
        return cells, ()
    nearest = layout.nearest_slot(strays[SERIES].to_numpy(), strays[TICK].to_numpy())
    moved = strays.select(SERIES, targets.fill_null(0), pl.Series(SLOT, nearest))
    example = layout.rows.frame.join(strays.head(1), on=(SERIES, TICK), how="semi").head(1)
    message = (
        f"closed periods have sales, such as {layout.rows.name(example)}. "
        "They are counted in the nearest open period. Check the opening hours in `calendar`."
    )
    cells = merged(pl.concat([cells, moved], how="diagonal"), (SERIES, SLOT), config, whole=True)
    return cells, (Tally("outside_hours", strays.height, lambda total: f"{total:,} {message}"),)
