"""Monitors that compare the newest day of sales with the same day in the weeks before it."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import polars as pl

from shelfcast.config import Config
from shelfcast.config.frequency import DAY
from shelfcast.data.grid import FILLED, SERIES, TICK, Grid
from shelfcast.data.grid.quantise.coverage import PARTIAL
from shelfcast.data.grid.quantise.incomplete import CUT_SHORT, DAYS_MISSING
from shelfcast.data.time.timeline import Timeline
from shelfcast.evaluation.metrics import factor

from .profile import group_columns, level_columns, ticks_monitored, week
from .suite import Measure
from .wording import counted, listing

_WEEKS_BACK = "_weeks_back"
_NEWEST = pl.col(_WEEKS_BACK) == 0
_ENOUGH = 20
"""Fewer till lines or units than this can vanish by chance."""


def newest_measures(grid: Grid, config: Config) -> Iterator[Measure]:
    cells = _comparable_cells(grid, config)
    reported = cells.filter(~pl.col(FILLED))
    if config.data.kind != "intervals":
        reported = reported.filter(pl.any_horizontal(pl.col(config.data.targets).is_not_null()))
    if weeks := reported.filter(~_NEWEST)[_WEEKS_BACK].n_unique():
        when = f"the newest {'day' if config.period.minutes <= DAY else 'period'}"
        when += f" (to {grid.clock.labels(cells.select(pl.col(TICK).max()).to_series().to_numpy())[0]})"
        yield _row_drop(reported, when, config)
        yield _missing_groups(reported, weeks, when, grid, config)
        yield from _level_jump(cells, when, config)


def level_jump(name: str, levels: Mapping[str, tuple[float, float]], when: str, config: Config) -> Measure:
    """The largest factor between a column's level before and now."""
    limit = config.checks.max_level_jump
    factors = {column: factor(*pair) for column, pair in levels.items()}
    jumps = [
        f"The level of '{column}' went from {before:.4g} to {now:.4g} {when}."
        for column, (before, now) in levels.items()
        if factors[column] > limit
    ]
    remedy = "Check that its unit has not changed, or raise `checks.max_level_jump`."
    return Measure("level_jump", name, max(factors.values(), default=1), lambda: " ".join([*jumps, remedy]), limit)


def is_unfinished(grid: Grid, config: Config) -> bool:
    """Whether gridding found the newest period incomplete, and so left most of its totals unknown."""
    if not any(note.code in (PARTIAL, CUT_SHORT, DAYS_MISSING) for note in grid.notes):
        return False
    columns = [TICK, FILLED, *config.data.targets]
    newest = grid.shards.gather(lambda cells: cells.filter(pl.col(TICK) == grid.last_tick, ~pl.col(FILLED)), columns)
    return bool(2 * newest[config.data.targets[0]].null_count() > newest.height)


def _comparable_cells(grid: Grid, config: Config) -> pl.DataFrame:
    """The newest day and the same hours of earlier weeks, for the periods in which each series is open now."""
    newest, day = grid.last_tick - is_unfinished(grid, config), max(DAY // config.period.minutes, 1)
    since = newest + 1 - ticks_monitored(config)
    timeline, schedule = Timeline.build(grid.clock, config.calendar, grid.series, newest + 1 - day, newest + 1)
    age = newest - pl.col(TICK)

    def comparable(cells: pl.DataFrame) -> pl.DataFrame:
        cells = cells.filter(pl.col(TICK).is_between(since, newest)).filter(age % week(config) < day)
        cells = cells.with_columns((age // week(config)).alias(_WEEKS_BACK))
        ticks_now = (cells[TICK] + cells[_WEEKS_BACK] * week(config)).to_numpy()
        return cells.filter(timeline.slot_at(schedule[cells[SERIES].to_numpy()], ticks_now) >= 0)

    return grid.shards.gather(comparable, [SERIES, TICK, FILLED, *level_columns(config)])


def _only_sales_have_rows(config: Config) -> bool:
    return config.data.absent_means_zero or config.data.plan_lists_changes


def _row_drop(reported: pl.DataFrame, when: str, config: Config) -> Measure:
    now = reported.filter(_NEWEST).height
    usual = float(np.median(reported.filter(~_NEWEST).group_by(_WEEKS_BACK).len()["len"].to_numpy()))
    chance = 3 * np.sqrt(usual) if _only_sales_have_rows(config) else 0
    drop = 1 - now / usual if usual - now > chance else 0.0
    message = (
        f"There are {counted(now, 'value')} in {when}, where {usual:,.0f} are usual. "
        "Check that the export is complete, or raise `checks.max_row_drop`."
    )
    limit = config.checks.max_row_drop
    widened = 1 - (1 - drop) * (1 - limit)
    return Measure("row_drop", "drop in the newest rows", drop, lambda: message, limit, widened=widened)


def _missing_groups(reported: pl.DataFrame, weeks: int, when: str, grid: Grid, config: Config) -> Measure:
    """Values of a key that had rows in each of the earlier weeks, and have none now."""
    fewest = _ENOUGH if _only_sales_have_rows(config) else 1
    counts = reported.group_by(SERIES, _WEEKS_BACK).len("_rows")
    missing = {}
    for key in group_columns(config):
        by_week = counts.group_by(grid.series[key].gather(counts[SERIES]), _WEEKS_BACK).agg(pl.col("_rows").sum())
        gone = ~_NEWEST.any() & (pl.len() == weeks) & (pl.col("_rows").min() >= fewest)
        missing[key] = sorted(by_week.group_by(key).agg(_gone=gone).filter("_gone")[key])
    measure = missing_groups("keys missing from the newest rows", missing, f"in {when}")
    return replace(measure, widened=0, subjects=[f"{key} {value}" for key in missing for value in missing[key]])


def missing_groups(name: str, missing: Mapping[str, list[str]], when: str) -> Measure:
    faults = [f"There are no sales for {key} {listing(values)} {when}." for key, values in missing.items() if values]
    remedy = "Check the export, unless they have closed or been discontinued."
    return Measure("missing_groups", name, sum(map(len, missing.values())), lambda: " ".join([*faults, remedy]))


def _level_jump(cells: pl.DataFrame, when: str, config: Config) -> Iterator[Measure]:
    levels = {}
    for column in level_columns(config):
        size = pl.col(column).abs()
        by_week = cells.drop_nulls(column).group_by(_WEEKS_BACK).agg(level=size.mean(), total=size.sum())
        newest, earlier = by_week.filter(_NEWEST), by_week.filter(~_NEWEST).median()
        if newest.is_empty() or earlier["level"][0] is None:
            continue
        if column not in config.data.targets or max(newest["total"][0], earlier["total"][0]) >= _ENOUGH:
            levels[column] = earlier["level"][0], newest["level"][0]
    for column, level in levels.items():
        measure = level_jump(f"jump in the newest level of {column}", {column: level}, f"in {when}", config)
        yield replace(measure, widened=measure.value * config.checks.max_level_jump)
