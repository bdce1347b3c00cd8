"""When a series ends, and which series are still worth forecasting."""

from dataclasses import replace

import numpy as np
import polars as pl
from numpy.typing import NDArray

from shelfcast.config import Config
from shelfcast.config.calendar import minute_of_day
from shelfcast.config.frequency import DAY, WEEK
from shelfcast.data.grid import FILLED, SERIES, TICK, Grid
from shelfcast.data.large.compacted import CELLS, FIRST, LAST
from shelfcast.data.time.clock import Clock
from shelfcast.data.time.timeline import Ints, Timeline
from shelfcast.errors import DataError

from .grid import NEVER

_QUIET_WEEKS = 4
_QUIET_WEEKS_IF_ONLY_SALES_HAVE_ROWS = 13
_TOO_UNLIKELY, _MOST_QUIET_YEARS = 0.001, 2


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
    """By series with cells: its `first`, `last` and last `recorded` tick, its `records`, `sold` and `shard`."""

    def summary(cells: pl.DataFrame) -> pl.DataFrame:
        tick, sums = pl.col(TICK), pl.col(config.data.targets).sum().cast(pl.Float64).name.prefix("sold_")
        facts = {"first": tick.min(), "last": tick.max(), "recorded": pl.when(~pl.col(FILLED)).then(tick).max()}
        facts["records"] = (~pl.col(FILLED)).sum()
        found = cells.set_sorted(SERIES).group_by(SERIES).agg(sums, **facts)
        return found.select(SERIES, *facts, sold=pl.concat_arr(pl.selectors.starts_with("sold_")))

    summaries = grid.shards.map(summary, [SERIES, TICK, FILLED, *config.data.targets])
    return pl.concat(part.with_columns(shard=number) for number, part in enumerate(summaries))


def still_trading(
    grid: Grid, seen: pl.DataFrame, timeline: Timeline, schedule: Ints, config: Config
) -> NDArray[np.bool_]:
    """Which of the grid's series are neither discontinued nor out of stock for good, from their `lives`."""
    data = config.data
    last_tick = np.full(grid.series.height, -NEVER, dtype=np.int64)
    last_tick[seen[SERIES].to_numpy()] = seen["recorded"].fill_null(-NEVER)
    sold = np.zeros((grid.series.height, len(data.targets)))
    sold[seen[SERIES].to_numpy()] = seen["sold"].to_numpy()
    in_stock = (opening_stock(grid.series, config) - sold > 1e-6).all(axis=1)

    if data.kind == "intervals":
        trading = timeline.slot_from(schedule, last_tick + 1) >= timeline.slot_from(schedule, grid.origin)
        if grid.on_display is not None:
            trading[grid.on_display[SERIES].to_numpy()] = True
        return trading & in_stock
    trading = last_tick >= grid.origin - quiet_ticks(config)
    if data.absent_means_zero and not data.expires:
        trading |= _are_slow(grid, seen, config)
    return trading & in_stock


def _are_slow(grid: Grid, seen: pl.DataFrame, config: Config) -> NDArray[np.bool_]:
    """Which series sell so seldom that their silence, of up to two years, may be chance.

    If one were still on sale, each of its rows after the first would be as likely in the silence as at any other time.
    """
    everyone = pl.int_range(grid.series.height, dtype=pl.UInt32, eager=True).to_frame(SERIES)
    own = everyone.join(seen, on=SERIES, how="left", maintain_order="left")
    first, last, records = pl.col("first"), pl.col("recorded"), pl.col("records").fill_null(0).cast(pl.Int64)
    if grid.compacted:
        own = own.hstack(grid.compacted.of_series(grid.series).select(FIRST, LAST, CELLS))
        first, last, records = pl.coalesce(FIRST, first), pl.coalesce(last, LAST), records + pl.col(CELLS).fill_null(0)
    chance = ((last + 1 - first) / (grid.origin - first)) ** (records - 1)
    slow = (chance >= _TOO_UNLIKELY) & (last >= grid.origin - _MOST_QUIET_YEARS * config.period.per_year)
    return own.select(slow.fill_null(False)).to_series().to_numpy()


def quiet_ticks(config: Config) -> int:
    """How long a series must have had no row, at the least, to count as discontinued."""
    weeks = _QUIET_WEEKS_IF_ONLY_SALES_HAVE_ROWS if config.data.absent_means_zero else _QUIET_WEEKS
    return max(weeks * WEEK // config.period.minutes, 3)
