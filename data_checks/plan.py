"""Checks on the plan: the future values of the known columns."""

from collections.abc import Iterator
from dataclasses import replace

import polars as pl

from shelfcast.config import Config
from shelfcast.data.grid import SERIES, TICK, Grid
from shelfcast.data.grid.overtaken import without_overtaken
from shelfcast.data.ingest import Table, respell_keys
from shelfcast.data.large.shards import Shards
from shelfcast.data.panel.plan_coverage import Coverage
from shelfcast.errors import DataError

from . import rows
from .catalogue import CheckResult
from .suite import Measure, validate
from .wording import counted, listing, with_examples


def check_plan(plan: Table | DataError | None, grid: Grid, config: Config) -> list[CheckResult]:
    """Check a plan against the horizon that follows the grid, or report the error that reading it raised."""
    if plan is None:
        return validate("plan", [], config, "There is no plan.")
    if isinstance(plan, DataError):
        unread = "It was not run, as the plan could not be read."
        return validate("plan", [rows.reading_failure("plan", plan)], config, unread)
    frame, notes = respell_keys(plan.frame, grid.series, config)
    notes += without_overtaken(frame, grid, config)[1]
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
    keys, coverage = list(config.data.keys), Coverage.of(plan.frame, grid, config)
    planned, horizon, bare, gaps = coverage.planned, coverage.horizon, coverage.bare, coverage.gaps

    def times(ticks: pl.Series) -> pl.Series:
        return grid.clock.labels(ticks.to_numpy())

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
