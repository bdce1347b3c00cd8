"""When each series had rows, in blocks of four weeks: enough to judge a silence, and small enough to keep."""

import polars as pl

from shelfcast.config import Config
from shelfcast.config.frequency import WEEK
from shelfcast.data.large.compacted import CELLS, FIRST, LAST

from .grid import FILLED, SERIES, TICK, Grid

_WEEKS_IN_A_BLOCK, _YEARS_IN_BLOCKS = 4, 3


def block_ticks(config: Config) -> int:
    """A gap of this length or more always lies between two blocks."""
    return max(_WEEKS_IN_A_BLOCK * WEEK // config.period.minutes, 1)


def activity(grid: Grid, config: Config, until: pl.Series) -> pl.DataFrame:
    """In order, by `SERIES` and block: the `FIRST` and `LAST` tick that had a row, and how many `CELLS` had one.

    `until` is by series: the tick before which its cells count, or null to leave it out. Compacted history is
    included, and all that is over three years old is one block.
    """
    size = block_ticks(config)
    block = (pl.col(FIRST) // size).clip(lower_bound=(grid.origin - _YEARS_IN_BLOCKS * config.period.per_year) // size)

    def merged(rows: pl.DataFrame) -> pl.DataFrame:
        return rows.group_by(SERIES, block=block).agg(pl.min(FIRST), pl.max(LAST), pl.sum(CELLS)).drop("block")

    def blocks(cells: pl.DataFrame) -> pl.DataFrame:
        rows = cells.filter(~cells[FILLED] & (cells[TICK] < until.gather(cells[SERIES])))
        return merged(rows.select(SERIES, **{FIRST: TICK, LAST: TICK}).with_columns(pl.lit(1, pl.Int64).alias(CELLS)))

    found = grid.shards.gather(blocks, [SERIES, TICK, FILLED])
    if grid.compacted:
        wanted = grid.series.select(config.data.keys).with_row_index(SERIES).filter(until.is_not_null())
        older = wanted.join(grid.compacted.activity, on=config.data.keys).select(found.columns)
        found = merged(pl.concat([found, older]))
    return found.sort(SERIES, FIRST)
