"""Checks on the plan: the future values of the known columns."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from shelfcast.config import Config
from shelfcast.data.grid import SERIES, TICK, Grid
from shelfcast.data.ingest import Table, respell_keys
from shelfcast.data.large.shards import Shards
from shelfcast.data.panel.build import plan_tick
from shelfcast.data.time.timeline import Timeline
from shelfcast.errors import DataError

from . import rows
from .catalogue import CheckResult
from .suite import Measure, validate
from .wording import counted, listing, with_examples

_SCHEDULE = "_schedule"


def check_plan(plan: Table | DataError | None, grid: Grid, config: Config) -> list[CheckResult]:
    """Check a plan against the horizon that follows the grid, or report the error that reading it raised."""
    if plan is None:
        return validate("plan", [], config, "There is no plan.")
    if isinstance(plan, DataError):
        unread = "It was not run, as the plan could not be read."
        return validate("plan", [rows.reading_failure("plan", plan)], config, unread)
    frame, notes = respell_keys(plan.frame, grid.series, config)
    respelt = replace(plan, shards=Shards(frame), notes=(*plan.notes, *notes))
    return validate("plan", _measures(respelt, grid, config), config)


def _measures(plan: Table, grid: Grid, config: Config) -> Iterator[Measure]:
    data, frame = config.data, plan.frame
    known = [name for name in data.known_columns if name not in data.follows_price]
    given = [name for name in known if name in frame]
    # A plan for intervals may leave out a column that stays as it is displayed.
    needed = given if data.kind == "intervals" and given else known
    yield rows.missing_columns("plan", plan, needed, "Add its future values, or move it to `data.observed`.")
    yield rows.text_for_numbers("plan", plan, [name for name in given if grid.shards.schema[name].is_numeric()])

    unknown = rows.any_of(
        [
            *(pl.col(name).is_null() for name in given if grid.shards.schema[name].is_numeric()),
            *(price == 0 for price in rows.numeric(frame.schema, data.price_columns)),
        ]
    )
    remedy = "It is taken as unknown, and the last price is carried forward. Fill in what you know."
    rules = [
        *rows.bad_row_rules("plan", frame.schema, config),
        rows.RowRule("plan_values", "an empty value or a price of zero", unknown, remedy),
    ]
    yield from rows.row_measures(plan.shards, plan.source, rules, (*data.keys, "time"))
    identity = (*data.keys, "time", *(["plan"] if "plan" in frame and "plan" not in data.keys else []))
    yield rows.duplicates("plan", plan, identity, config, "Keep one row for each series and period.")
    yield rows.note_measure("plan", plan.notes)
    if not data.plan_lists_changes:
        yield from _coverage(plan, grid, config)


def _coverage(plan: Table, grid: Grid, config: Config) -> Iterator[Measure]:
    keys = list(config.data.keys)
    future = plan.frame.drop_nulls([*keys, "time"]).with_columns(plan_tick(plan.frame, grid, config).alias(TICK))
    future = future.filter(pl.col(TICK) >= grid.origin)
    planned = _planned_series(future, grid, config)
    wanted = _horizon(grid.series if planned.is_empty() else planned, grid, config)

    def times(ticks: pl.Series) -> pl.Series:
        return grid.clock.labels(ticks.to_numpy())

    horizon = wanted[TICK].unique().sort()
    bare = horizon.filter(~horizon.is_in(future[TICK].unique().implode()))
    yield Measure(
        "plan_covers_horizon",
        "periods of the horizon with no row",
        len(bare),
        lambda: (
            f"{plan.source} does not cover the horizon, {times(horizon)[0]} to {times(horizon)[-1]}: it has no row for "
            f"{listing(times(bare).to_list())}. Extend the plan, shorten `horizon`, or close them in `calendar`."
        ),
    )
    if len(bare):
        return

    gaps = wanted.join(future, on=[*keys, TICK], how="anti", maintain_order="left")

    def explain_gaps() -> str:
        fault = f"{plan.source} lacks {counted(gaps.height, 'row')} in {counted(gaps.n_unique(keys), 'series')}."
        remedy = "Their known values are taken as unknown, and the last price is carried forward."
        return with_examples(fault, gaps.select(*keys, times(gaps[TICK])), remedy)

    yield Measure("plan_gaps", "missing rows", gaps.height, explain_gaps)

    last = grid.last_tick
    newest = grid.shards.gather(lambda cells: cells.filter(cells[TICK] == last), [SERIES, TICK])[SERIES]
    left_out = grid.series[newest].select(keys).join(planned, on=keys, how="anti", maintain_order="left")
    fault = f"{plan.source} leaves out {counted(left_out.height, 'series')} of the newest sales."
    remedy = "A series that is not in the plan is not forecast. Add any that is still on sale."
    yield Measure("plan_gaps", "series left out", left_out.height, lambda: with_examples(fault, left_out, remedy))


def _planned_series(future: pl.DataFrame, grid: Grid, config: Config) -> pl.DataFrame:
    """The plan's series with their attributes, which only the plan has for a new one."""
    keys = list(config.data.keys)
    planned = future.select(name for name in grid.series.columns if name in future).unique(keys, keep="first")
    old, new = grid.series.join(planned, on=keys, how="semi"), planned.join(grid.series, on=keys, how="anti")
    return pl.concat([old, new], how="diagonal_relaxed").sort(keys)


def _horizon(series: pl.DataFrame, grid: Grid, config: Config) -> pl.DataFrame:
    """The keys and tick of each series' next `horizon` open periods."""
    reach = 2 * config.period.per_year + 8 * config.horizon
    timeline, schedule = Timeline.build(grid.clock, config.calendar, series, grid.origin, grid.origin + reach)
    which, ahead = np.nonzero(timeline.is_open & (timeline.is_open.cumsum(axis=1) <= config.horizon))
    periods = pl.DataFrame({_SCHEDULE: which, TICK: ahead + grid.origin})
    scheduled = series.select(*config.data.keys, pl.Series(_SCHEDULE, schedule))
    return scheduled.join(periods, on=_SCHEDULE, maintain_order="left_right").drop(_SCHEDULE)
