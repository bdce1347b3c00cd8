"""Leaving out the input rows that a model no longer reads one by one, with no change to what it forecasts."""

from dataclasses import replace

import numpy as np
import polars as pl

from shelfcast.config import Config
from shelfcast.config.frequency import DAY
from shelfcast.data.grid import FILLED, SERIES, TICK, Grid
from shelfcast.data.grid.activity import activity
from shelfcast.data.grid.discontinued import quiet_ticks
from shelfcast.data.grid.ignored import is_ignored
from shelfcast.data.grid.lifetime import lives
from shelfcast.data.grid.quantise.incomplete import rows_by_day
from shelfcast.data.grid.quantise.rows import RowsByShard
from shelfcast.data.grid.quantise.silence import TRADING_DAY
from shelfcast.data.grid.quantise.survey import Survey, period_of, typed_time
from shelfcast.data.grid.quantise.transactions import lines_by_day, store_column, trading_day
from shelfcast.data.grid.trading_days import ticks_of_evidence
from shelfcast.data.large.compacted import CELLS, FIRST, LAST, SINCE, CompactedHistory, Reach, sum_columns
from shelfcast.data.panel.labels import sales_labels
from shelfcast.data.table import Table
from shelfcast.data.time.clock import EPOCH
from shelfcast.data.time.timeline import Timeline
from shelfcast.reading.column_spec import FILE
from shelfcast.run_lengths import RunLengths

_WORTH_COMPACTING = 0.2
"""The share of the periods that must have grown old, since compacting takes a pass over all of them."""


def compact(sales: Table, grid: Grid, config: Config, reach: Reach) -> Table:
    """The sales with sums in place of old rows, or as they are where that would save little.

    A series that expires or has a stock is always kept whole: its age, its price cuts and its stock need every row.
    """
    until, before = grid.origin - max(reach.ticks, quiet_ticks(config), ticks_of_evidence(config)), sales.compacted
    if config.data.counts or config.data.expires or (before and not before.serves(reach, until + reach.ticks)):
        return sales
    first = before.until - before.known if before else grid.first_tick
    if until - reach.known - first < _WORTH_COMPACTING * (grid.origin - first):
        return sales
    since = _since(grid, config, until, reach.known)
    sums = grid.shards.gather(lambda cells: _sums(cells, since, grid, config), _cell_columns(config))
    series = grid.series.select(config.data.keys)[sums[SERIES]].hstack(sums.drop(SERIES))
    kept, files = _without_old_rows(sales, series.select(*config.data.keys, SINCE), grid, config)
    rows = sales.shards.height - kept.shards.height
    if before:
        merged = [pl.max(SINCE), pl.min(FIRST), pl.max(LAST), pl.exclude(*config.data.keys, SINCE, FIRST, LAST).sum()]
        series = pl.concat([before.series, series]).group_by(config.data.keys).agg(merged)
        rows, files = rows + before.rows, files | set(before.files)
    by_day = _old_lines(sales, grid, config, until), _old_rows(sales, grid, config, until)
    blocks, labels = activity(grid, config, since), sales_labels(grid, config)
    blocks = grid.series.select(config.data.keys)[blocks[SERIES]].hstack(blocks.drop(SERIES))
    history = CompactedHistory(series, grid.clock, until, reach.known, rows, sorted(files), blocks, labels, *by_day)
    return replace(kept, compacted=history)


def _old_rows(sales: Table, grid: Grid, config: Config, until: int) -> pl.DataFrame | None:
    if config.period.minutes <= DAY:
        return None
    days = rows_by_day(grid, Survey.of(sales.shards, config, None, grid.clock))
    return days if days is None else days.filter(pl.col(TRADING_DAY) < (grid.clock.start(until) - EPOCH).days)


def _old_lines(sales: Table, grid: Grid, config: Config, until: int) -> pl.DataFrame | None:
    if config.data.kind != "transactions" or not config.data.absent_means_zero:
        return None
    survey = Survey.of(sales.shards, config, None, grid.clock)
    days = lines_by_day(RowsByShard(survey, sales.compacted), store_column(grid.series, config))
    return days.filter(pl.col(TRADING_DAY) <= trading_day(np.array(until - 1), survey))


def _cell_columns(config: Config) -> list[str]:
    return [SERIES, TICK, FILLED, *config.data.targets, *filter(None, [config.data.stockout])]


def _known_sizes(target: str, grid: Grid, config: Config) -> pl.Expr:
    """As models read them: in float32, and unknown where the shelf was empty throughout or the period is ignored."""
    sales, stockout = pl.col(target).cast(pl.Float32), config.data.stockout
    empty = (pl.col(stockout).cast(pl.Float32) >= 1) & (sales <= 0) if stockout else pl.lit(False)
    return pl.when(~empty.fill_null(False), ~is_ignored(grid.series, grid.clock, config)).then(
        sales.abs().cast(pl.Float64)
    )


def _since(grid: Grid, config: Config, until: int, known: int) -> pl.Series:
    """By series: the last tick from which every target has `known` values before `until`, or else its first tick."""

    def enough_from(cells: pl.DataFrame) -> pl.DataFrame:
        old = cells.filter(pl.col(TICK) < until)
        by_target = (old.filter(_known_sizes(name, grid, config).is_not_null()) for name in config.data.targets)
        ticks = pl.concat(each.group_by(SERIES).agg(pl.col(TICK).tail(known).first(), pl.len()) for each in by_target)
        found = ticks.filter(pl.col("len") >= known).group_by(SERIES).agg(pl.min(TICK), pl.len())
        return found.filter(pl.col("len") == len(config.data.targets))

    starts, found = lives(grid, config), grid.shards.gather(enough_from, _cell_columns(config))
    since = pl.repeat(until, grid.series.height, dtype=pl.Int64, eager=True)
    since.scatter(starts[SERIES], starts["first"]).scatter(found[SERIES], found[TICK])
    if config.data.kind != "transactions" or not config.data.absent_means_zero:
        return since
    # Whether a series sold nothing on a day, or is unknown, depends on the lines of its whole store.
    store = store_column(grid.series, config) or pl.repeat(0, pl.len())
    return grid.series.select(store=store).with_columns(since=since).select(pl.min("since").over("store")).to_series()


def _sums(cells: pl.DataFrame, since: pl.Series, grid: Grid, config: Config) -> pl.DataFrame:
    old = cells.with_columns(since.gather(cells[SERIES]).alias(SINCE)).filter(pl.col(TICK) < pl.col(SINCE))
    recorded = pl.when(~pl.col(FILLED)).then(TICK)
    sums = [pl.first(SINCE), recorded.min().alias(FIRST), recorded.max().alias(LAST)]
    sums += [recorded.count().cast(pl.Int64).alias(CELLS)]
    for place, target in enumerate(config.data.targets):
        size, count = sum_columns(place)
        old = old.with_columns(_known_sizes(target, grid, config).alias(size))
        sums += [pl.sum(size), pl.col(size).count().cast(pl.Int64).alias(count)]
    return old.group_by(SERIES).agg(sums)


def _without_old_rows(sales: Table, since: pl.DataFrame, grid: Grid, config: Config) -> tuple[Table, set[str]]:
    """Before its `SINCE` a series keeps only what it takes to carry values forward. Also the files that lose rows."""
    data, keys, files = config.data, list(config.data.keys), set[str]()
    timeline, schedule = Timeline.build(grid.clock, config.calendar, grid.series, grid.first_tick, grid.origin)
    series = grid.series.select(keys).with_columns(_schedule=schedule).join(since, on=keys).with_row_index(SERIES)
    carried = [pl.col(name) > 0 for name in data.price_columns]
    others = (*data.known, *data.observed) if data.kind == "transactions" else data.known * data.absent_means_zero
    carried += [pl.col(name).is_not_null() for name in (*others, *config.attributes, "time")]
    tick = pl.col(TICK)
    last_open = [
        pl.when(has.any()).then(tick.filter(has & pl.col("_open")).max().fill_null(tick.min())) for has in carried
    ]

    def kept(rows: pl.DataFrame) -> pl.DataFrame:
        runs = RunLengths.of(rows, keys).labels.cast({pl.Categorical: pl.String})
        facts = RunLengths(runs.join(series, on=keys, how="left", maintain_order="left"), pl.DataFrame())
        times = typed_time(rows["time"], rows.schema["time"], config)
        placed = rows.with_columns(times, *facts.frame([SERIES, SINCE, "_schedule"]))
        placed = placed.with_columns(period_of(placed, grid.clock, config))
        old = placed.filter(tick < pl.col(SINCE))
        old = old.with_columns(_open=timeline.slot_at(old["_schedule"].to_numpy(), old[TICK].to_numpy()) >= 0)
        cuts = old.group_by(SERIES).agg(pl.min_horizontal(last_open).alias(TICK))
        cut = pl.repeat(None, series.height, dtype=pl.Int64, eager=True).scatter(cuts[SERIES], cuts[TICK])
        stays = (placed[TICK] >= cut.gather(placed[SERIES])).fill_null(True)
        files.update(rows[FILE].filter(~stays).unique())
        return rows.filter(stays)

    return replace(sales, shards=sales.shards.changed(kept)), files
