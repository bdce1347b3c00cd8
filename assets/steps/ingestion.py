"""From the user's files to the panel that models read."""

from dataclasses import replace
from typing import Any

import polars as pl

from shelfcast.assets.runtime.acceptance import monitor
from shelfcast.assets.runtime.reading import reading
from shelfcast.assets.runtime.run import Run
from shelfcast.assets.runtime.sales_cache import changes_since_cached
from shelfcast.assets.runtime.step import StepResult, step
from shelfcast.data.grid import Grid
from shelfcast.data.grid.as_of import plan_as_of
from shelfcast.data.grid.overtaken import OVERTAKEN
from shelfcast.data.grid.quantise import quantise
from shelfcast.data.grid.quantise.survey import newest_time
from shelfcast.data.grid.summary import describe
from shelfcast.data.ingest import Table, read_plan, read_sales, respell_keys
from shelfcast.data.large.shards import Shards
from shelfcast.data.panel import Panel
from shelfcast.data.panel.build import build_panel
from shelfcast.data.panel.closures import closure_notes
from shelfcast.data.panel.ignored import ignored_notes
from shelfcast.data.panel.left_out import LeftOut
from shelfcast.data.panel.plan_coverage import ignored_rows
from shelfcast.data.time.clock import wall_clock
from shelfcast.data_checks import CHECKS, Check, CheckResult, Profile, check_grid, check_plan, check_sales, quarantine
from shelfcast.errors import DataError
from shelfcast.export import write_table
from shelfcast.notes import Note

QUARANTINE, _PROFILE = "quarantine", "profile.json"
_PLANNED = Check("future_known", "The future values of the known columns are given, in labels that the sales have had.")
_IGNORED = Check("ignore_matches", "Every rule in `calendar.ignore` matches some sales.")


@step(checks=CHECKS["sales"], load=lambda folder, run: Table.load(folder))
def raw_sales(run: Run) -> StepResult[Table]:
    """The sales as exported, with their lookups joined and their columns typed."""
    config, share, bad = run.config, run.config.checks.quarantine_share, None
    reading.record(run, reading.make(run).result)
    try:
        changes = changes_since_cached(run)
        sales = changes.fresh if changes else read_sales(config, keep_bad=bool(share))
        if sales and share:
            sales, bad = quarantine(sales, config, changes.unchanged_rows if changes else 0)
            changes = changes and replace(changes, fresh=sales)
        sales = changes.joined(config) if changes else sales
    except DataError as error:
        run.check(check_sales(error, config))
        raise
    assert sales is not None
    quarantined = _set_aside(run, bad)
    run.check(check_sales(sales, config, changes.unchecked if changes else None))
    rows = sales.shards.height
    summary = f"{rows:,} {'recent ' * bool(sales.compacted)}rows"
    summary += f"; new or changed files: {changes.files_read:,}" if changes else ""
    return StepResult(
        sales, summary, {"dagster/row_count": rows, "source": sales.source, **quarantined, **_remarks(sales.notes)}
    )


def _set_aside(run: Run, bad: pl.DataFrame | None) -> dict[str, str]:
    """Store the quarantined rows, if there are any, and give their place as metadata."""
    if bad is None or bad.is_empty():
        return {}
    run.storage.write_frame(name := f"{QUARANTINE}/{run.name}.parquet", bad)
    return {"quarantined": run.storage.address(name)}


@step(after=[raw_sales], checks=CHECKS["grid"], load=lambda folder, run: Grid.load(folder))
def quantised_sales(run: Run) -> StepResult[Grid]:
    """The sales cut into open periods, up to the origin."""
    grid = quantise(run[raw_sales].shards, run.config, run.as_of, run[raw_sales].compacted)
    last = None if run.as_of else _last_profile(run)
    profiles = (last, _profile(run, grid)) if last else None
    monitor(run, grid, lambda accepted: check_grid(grid, run.config, profiles, run.as_of, accepted))
    if last and any(not result.passed and result.name in run.accept for result in run.checked):
        remember_profile(run, grid)
    if run.grid_out:
        write_table(grid.frames(), run.grid_out, run.config)
    origin = origin_text(grid)
    summary = f"{grid.series.height:,} series, {grid.shards.height:,} periods, origin {origin}"
    metadata = {"dagster/row_count": grid.shards.height, "series": grid.series.height, "origin": origin}
    understood = [] if run.nightly else [Note("summary", text, warning=False) for text in describe(grid, run.config)]
    return StepResult(grid, summary, metadata | _remarks((*understood, *grid.notes)))


@step(after=[quantised_sales], checks=CHECKS["plan"], load=lambda folder, run: Table.load(folder))
def plan(run: Run) -> StepResult[Table | None]:
    """The future values of the known columns, such as prices and promotions."""
    grid = run[quantised_sales]
    try:
        given = read_plan(run.config, run.plan)
    except DataError as error:
        run.check(check_plan(error, grid, run.config))
        raise
    if run.as_of:
        given, from_sales = _plan_then(run, given)
        if from_sales:
            run.check(check_plan(None, grid, run.config))
            return StepResult(from_sales, f"{from_sales.frame.height:,} rows, from the later sales")
    run.check(check_plan(given, grid, run.config))
    if given is None:
        return StepResult(None, "")
    ignored = () if run.plan else ignored_rows(respell_keys(given.frame, grid.series, run.config)[0], grid, run.config)
    metadata = {"dagster/row_count": given.frame.height, **_remarks((*given.notes, *ignored))}
    return StepResult(given, f"{given.frame.height:,} rows", metadata)


def _plan_then(run: Run, given: Table | None) -> tuple[Table | None, Table | None]:
    """For a named origin: the plan file, unless it is for a later date, and the plan that later sales rows give."""
    sales, grid = run[raw_sales], run[quantised_sales]
    if run.plan:
        return given, None
    planned = given.frame if given else None
    if (rebuilt := plan_as_of(planned, sales.shards, grid, run.config)) is not planned and rebuilt is not None:
        return None, Table(Shards(rebuilt), source=sales.source)
    if planned is not None and planned.height:
        newest_sale, first_planned = newest_time([sales.shards], run.config), wall_clock(planned["time"]).min()
        if grid.clock.start(grid.origin) <= newest_sale < first_planned:  # type: ignore[operator]
            return None, None
    return given, None


@step(
    after=[quantised_sales, plan], checks=[_PLANNED, _IGNORED], load=lambda folder, run: Panel.load(folder, run.config)
)
def panel(run: Run) -> StepResult[Panel]:
    """History and plan as one dense table, which every model reads."""
    planned = run[plan]
    built = build_panel(run[quantised_sales], planned.frame if planned else None, run.config)
    ignored = ignored_notes(built)
    notes = "\n".join(note.message for note in built.notes if note.warning and note.code != OVERTAKEN)
    run.check([CheckResult(_PLANNED.name, not notes, False, notes or _PLANNED.description)])
    run.check([_IGNORED.warning(note.message for note in ignored if note.warning)])
    live, left_out = int(built.live.sum()), [replace(note, warning=False) for note in LeftOut(built).notes]
    metadata = {"live series": live, **_remarks((*built.notes, *closure_notes(built), *left_out, *ignored))}
    return StepResult(built, f"{live:,} series to forecast", metadata)


def remember_profile(run: Run, grid: Grid) -> None:
    """For the next run's checks to compare with."""
    profile, last = _profile(run, grid), _last_profile(run)
    run.storage.write_json(
        _PROFILE, (profile.keeping_categories(last) if last and grid.compacted else profile).to_dict()
    )


def _profile(run: Run, grid: Grid) -> Profile:
    run.profile = run.profile or Profile.of(grid, run.config)
    return run.profile


def _last_profile(run: Run) -> Profile | None:
    return Profile.from_dict(stored) if (stored := run.storage.read_json(_PROFILE)) else None


def _remarks(notes: tuple[Note, ...]) -> dict[str, Any]:
    """The notes that are no warnings, and so fail no check."""
    remarks = [note.message for note in notes if not note.warning]
    return {"notes": remarks} if remarks else {}


def origin_text(data: Grid | Panel) -> str:
    return f"{data.clock.start(data.origin):%Y-%m-%d{' %H:%M' if data.clock.period.sub_daily else ''}}"
