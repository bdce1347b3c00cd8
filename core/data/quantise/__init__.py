"""Cutting sales of any kind into open periods."""

from dataclasses import replace
from datetime import datetime

import polars as pl

from ...config import Config
from ..grid import Grid
from .intervals import quantise_intervals
from .periods import quantise_periods
from .rows import checked_rows
from .transactions import quantise_transactions

_BY_KIND = {"periods": quantise_periods, "transactions": quantise_transactions, "intervals": quantise_intervals}


def quantise(sales: pl.DataFrame, config: Config, as_of: datetime | None = None) -> Grid:
    """Lay sales out on the grid that the config describes.

    `sales` has keys and attributes as text, and the time (for intervals, the start) in a column called `time`.
    `as_of` is a local time that names the origin: nothing at or after it reaches the grid.
    """
    rows = checked_rows(sales, config, as_of)
    grid = _BY_KIND[config.data.kind](rows)
    return replace(grid, notes=(*rows.notes, *grid.notes))
