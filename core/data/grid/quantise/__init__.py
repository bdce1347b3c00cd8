"""Cutting sales of any kind into open periods."""

from dataclasses import replace
from datetime import datetime

import polars as pl

from shelfcast.bounded import rows_at_once
from shelfcast.config import Config
from shelfcast.data.grid.grid import Grid
from shelfcast.data.large.compacted import CompactedHistory
from shelfcast.data.large.shards import Shards
from shelfcast.reading.column_spec import ROW

from .incomplete import without_incomplete
from .intervals import quantise_intervals
from .part import assembled
from .periods import quantise_periods
from .rows import RowsByShard
from .survey import Survey
from .transactions import quantise_transactions

_BY_KIND = {"periods": quantise_periods, "transactions": quantise_transactions, "intervals": quantise_intervals}


def quantise(
    sales: pl.DataFrame | Shards,
    config: Config,
    as_of: datetime | None = None,
    compacted: CompactedHistory | None = None,
) -> Grid:
    """Lay sales out on the grid that the config describes.

    `sales` has keys and attributes as text, and the time (for intervals, the start) in a column called `time`.
    `as_of` is a local time that names the origin: nothing from then on reaches the grid. Nor does what is `compacted`.
    """
    if isinstance(sales, pl.DataFrame):
        sales = Shards(sales if ROW in sales else sales.with_row_index(ROW, 1))
    survey = Survey.of(sales, config, as_of, compacted.clock if compacted else None)
    sales = survey.sales
    if config.data.kind == "intervals":
        survey = replace(survey, sales=Shards(sales.whole()))
    elif config.data.absent_means_zero:
        survey = replace(survey, sales=sales.split(config.data.keys, max(1, rows_at_once() // len(survey.ticks))))
    grid = assembled(*_BY_KIND[config.data.kind](RowsByShard(survey, compacted)), survey, compacted)
    return without_incomplete(grid, survey)
