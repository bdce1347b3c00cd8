"""The grid of one shard's series, and putting such parts together."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from shelfcast.data.grid.grid import NEVER, SERIES, TICK, Grid
from shelfcast.data.large.compacted import SINCE, CompactedHistory
from shelfcast.data.large.packed import Packed
from shelfcast.data.large.shards import Shards
from shelfcast.errors import ConfigError, DataError

from .layout import Layout
from .naming import Tally, summed
from .survey import Survey


@dataclass(frozen=True)
class Part:
    series: pl.DataFrame
    cells: pl.DataFrame | Packed
    """`SERIES` counts from 0. They are packed unless this is the only part."""
    columns: list[str]
    height: int
    origin: int | None
    """None if none of its series opens again."""
    tallies: Sequence[Tally]
    on_display: pl.DataFrame | None
    newest_rows: pl.DataFrame | None = None

    @classmethod
    def of(
        cls, layout: Layout, cells: pl.DataFrame, tallies: Sequence[Tally], on_display: pl.DataFrame | None = None
    ) -> "Part":
        rows = layout.rows
        if rows.compacted:
            cells = _without_compacted(cells, rows.compacted.of_series(rows.series)[SINCE])
        held = cells if len(rows.survey.sales) == 1 else Packed.of(cells, [SERIES])
        origin = layout.origin if layout.opens_again else None
        return cls(rows.series, held, cells.columns, cells.height, origin, [*rows.tallies, *tallies], on_display)


def assembled(
    parts: Sequence[Part], tallies: Sequence[Tally], survey: Survey, compacted: CompactedHistory | None
) -> Grid:
    """`tallies` are those that belong to no one part."""
    if not (origins := [part.origin for part in parts if part.origin is not None]):
        raise ConfigError("`calendar` has no open period after the newest sales. Check its opening hours.")
    survey.check_size(cells := sum(part.height for part in parts))
    if not cells and survey.config.data.kind == "periods":
        raise DataError("Every row of the sales lies in a closed period. Check the opening hours in `calendar`.")
    notes = summed([*survey.tallies, *(tally for part in parts for tally in part.tallies), *tallies])
    series = pl.concat(part.series for part in parts)
    shards, first = _numbered_through(parts), parts[0]
    return Grid(series, shards, survey.clock, min(origins), notes, first.on_display, compacted, first.newest_rows)


def _without_compacted(cells: pl.DataFrame, since: pl.Series) -> pl.DataFrame:
    """`since` is by series, and null where nothing is compacted."""
    counts = np.diff(cells[SERIES].to_numpy().searchsorted(np.arange(len(since) + 1, dtype=np.uint32)))
    return cells.filter(cells[TICK].to_numpy() >= np.repeat(since.fill_null(-NEVER).to_numpy(), counts))


def _numbered_through(parts: Sequence[Part]) -> Shards:
    batches, before = [], 0
    for part in parts:
        if isinstance(part.cells, pl.DataFrame):
            return Shards(part.cells)
        batches.append(part.cells.relabelled(pl.col(SERIES) + before))
        before += part.series.height
    return Shards.of_packed(batches, [SERIES], parts[0].columns)
