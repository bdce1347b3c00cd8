"""When a series ends, and which series are still worth forecasting."""

from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np
import polars as pl
from numpy.typing import NDArray

from shelfcast.config import Config
from shelfcast.config.calendar import minute_of_day
from shelfcast.config.frequency import DAY
from shelfcast.data.grid import FILLED, SERIES, TICK, Grid
from shelfcast.data.large.compacted import FIRST, LAST
from shelfcast.data.time.clock import Clock
from shelfcast.data.time.timeline import Ints, Timeline
from shelfcast.errors import DataError

from .discontinued import judge_silences
from .grid import NEVER


class Status(IntEnum):
    """Whether a series is forecast, and if not, why."""

    LIVE = 0
    DISCONTINUED = 1
    NOT_IN_THE_PLAN = 2
    SOLD_OUT = 3
    EXPIRED = 4

    @property
    def words(self) -> str:
        return self.name.lower().replace("_", " ")


@dataclass(frozen=True)
class Standing:
    """By series of a grid: what its own sales say of it."""

    status: Ints
    """Live, discontinued or sold out."""
    last_seen: Ints
    """The last tick that had a row, or `-NEVER`."""
    season_start: Ints
    """When a series that is out of season is due back, and `-NEVER` for the others."""


def end_ticks(series: pl.DataFrame, clock: Clock, config: Config) -> Ints:
    """The first tick after closing time on each series' expiry date."""
    if not config.data.expires:
        return np.full(series.height, NEVER, dtype=np.int64)
    opens, closes = minute_of_day(config.calendar.opens), minute_of_day(config.calendar.closes)
    day_ends = DAY + closes if closes <= opens and clock.period.sub_daily else DAY
    expiry = (
        series[config.data.expires].str.to_date(strict=False).cast(pl.Datetime("us")).dt.offset_by(f"{day_ends - 1}m")
    )
    ticks = pl.select(replace(clock, timezone=None).tick(pl.lit(expiry)) + 1).to_series()
    return ticks.fill_null(NEVER).to_numpy()


def opening_stock(series: pl.DataFrame, config: Config) -> NDArray[np.float64]:
    """[series, target]: the units on hand at the start; infinite where there is no cap."""
    stock = np.full((series.height, len(config.data.targets)), np.inf)
    for target, column in config.data.stock.items():
        units = series[column].cast(pl.Float64, strict=False)
        if (units < 0).any():
            example = series.filter(units < 0).select(config.data.keys).row(0, named=True)
            raise DataError(f"Column '{column}' holds a negative stock for {example}. Correct it, or leave it empty.")
        stock[:, config.data.targets.index(target)] = units.fill_null(np.inf)
    return stock


def lives(grid: Grid, config: Config) -> pl.DataFrame:
    """By series with cells: its `first`, `last` and last `recorded` tick, what it `sold`, and its `shard`."""

    def summary(cells: pl.DataFrame) -> pl.DataFrame:
        tick, sums = pl.col(TICK), pl.col(config.data.targets).sum().cast(pl.Float64).name.prefix("sold_")
        facts = {"first": tick.min(), "last": tick.max(), "recorded": pl.when(~pl.col(FILLED)).then(tick).max()}
        found = cells.set_sorted(SERIES).group_by(SERIES).agg(sums, **facts)
        return found.select(SERIES, *facts, sold=pl.concat_arr(pl.selectors.starts_with("sold_")))

    summaries = grid.shards.map(summary, [SERIES, TICK, FILLED, *config.data.targets])
    return pl.concat(part.with_columns(shard=number) for number, part in enumerate(summaries))


def standing(grid: Grid, seen: pl.DataFrame, timeline: Timeline, schedule: Ints, config: Config) -> Standing:
    """From the series' `lives`. A closure that has lasted until the origin is no part of a silence."""
    data, count = config.data, grid.series.height
    last_seen, data_start = np.full(count, -NEVER, dtype=np.int64), int(seen["first"].to_numpy().min(initial=NEVER))
    last_seen[seen[SERIES].to_numpy()] = seen["recorded"].fill_null(-NEVER)
    if grid.compacted:
        older = grid.compacted.of_series(grid.series)
        last_seen = np.maximum(last_seen, older[LAST].fill_null(-NEVER).to_numpy())
        data_start = int(older[FIRST].drop_nulls().to_numpy().min(initial=data_start))
    sold = np.zeros((count, len(data.targets)))
    sold[seen[SERIES].to_numpy()] = seen["sold"].to_numpy()
    in_stock = (opening_stock(grid.series, config) - sold > 1e-6).all(axis=1)

    origin_slot = timeline.slot_from(schedule, grid.origin)
    if data.kind == "intervals":
        gone, season_start = timeline.slot_from(schedule, last_seen + 1) < origin_slot, np.full(count, -NEVER)
        if grid.on_display is not None:
            gone[grid.on_display[SERIES].to_numpy()] = False
    else:
        has_opened = origin_slot > timeline.slot_from(schedule, timeline.first_tick)
        last_open = np.where(has_opened, timeline.ticks[origin_slot - 1], grid.origin - 1)
        gone, season_start = judge_silences(grid, last_open - last_seen, data_start, config)
    return Standing(np.select([~in_stock, gone], [Status.SOLD_OUT, Status.DISCONTINUED]), last_seen, season_start)
