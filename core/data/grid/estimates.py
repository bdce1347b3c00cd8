"""What models read in place of recent periods, where the export holds only a part of those.

A network that has never met a gap there takes it for an average period, and its whole forecast moves.
"""

from dataclasses import replace

import polars as pl

from shelfcast.config import Config

from .grid import SERIES, TICK, Grid

_WEEKS = 4
_OTHER = "_other"


def estimate(grid: Grid, wanted: pl.DataFrame, config: Config) -> pl.DataFrame:
    """For each `SERIES` and `TICK`: its mean at that time in the weeks before, or what it has sold if that is more."""
    week, targets = max(config.period.cycles, default=1), list(config.data.targets)
    like = pl.concat(wanted.with_columns((pl.col(TICK) - ago * week).alias(_OTHER)) for ago in range(_WEEKS + 1))
    own = pl.col(_OTHER) == pl.col(TICK)
    best = [pl.max_horizontal(pl.col(name).filter(own).max(), pl.col(name).filter(~own).mean()) for name in targets]

    def of_shard(cells: pl.DataFrame) -> pl.DataFrame:
        return like.join(cells.rename({TICK: _OTHER}), on=(SERIES, _OTHER)).group_by(SERIES, TICK).agg(best)

    return grid.shards.gather(of_shard, [SERIES, TICK, *targets]).sort(SERIES, TICK)


def with_estimates(grid: Grid, config: Config) -> Grid:
    if (estimates := grid.estimates) is None:
        return grid

    def filled(cells: pl.DataFrame) -> pl.DataFrame:
        own = cells.select(SERIES, TICK).join(estimates, on=(SERIES, TICK), how="left", maintain_order="left")
        return cells.with_columns(
            own[name].cast(cells.schema[name]).fill_null(cells[name]) for name in config.data.targets
        )

    return replace(grid, shards=grid.shards.changed(filled), estimates=None)
