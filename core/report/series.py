"""The series that a page puts first: it holds them even when mailed alone, and has their demand at other prices."""

from collections.abc import Iterable

import numpy as np
import polars as pl

from .blocks import Cell, Section, Table
from .facts import Facts

_MOST_SERIES = 1000


def featured(facts: Facts, sections: Iterable[Section]) -> list[int]:
    """Those that its tables name, the worst in the backtest, the largest, and then a sample."""
    by_size = facts.forecast_rows.group_by("series").agg(pl.sum("mean")).sort("mean", "series", descending=True)
    live = by_size["series"].to_numpy()
    largest, sample = live[: _MOST_SERIES // 4], np.random.default_rng(0).permutation(live)[:_MOST_SERIES]
    tables = (block for section in sections for block in section.blocks if isinstance(block, Table))
    cells = (cell for table in tables for row in table.rows for cell in row.values() if isinstance(cell, Cell))
    chosen = dict.fromkeys([*(cell.series for cell in cells), *facts.worst_series, *largest.tolist(), *sample.tolist()])
    return [series for series in chosen if series is not None][:_MOST_SERIES]
