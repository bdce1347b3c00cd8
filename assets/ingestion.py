"""From the user's files to the panel that models read."""

from dataclasses import replace
from typing import Any

from shelfcast.data.as_of import plan_as_of
from shelfcast.data.build_panel import build_panel
from shelfcast.data.clock import wall_clock
from shelfcast.data.grid import Grid
from shelfcast.data.ingest import Table, read_plan, read_sales
from shelfcast.data.panel import Panel
from shelfcast.data.quantise import quantise
from shelfcast.data_checks import CHECKS, Check, CheckResult, Profile, check_grid, check_plan, check_sales, quarantine
from shelfcast.errors import DataError
from shelfcast.export import write_table
from shelfcast.notes import Note

from .run import Run
from .step import Made, step

QUARANTINE, PROFILE = "quarantine", "profile.json"
_PLANNED = Check("future_known", "The future values of the known columns are given.")


@step(checks=CHECKS["sales"], load=lambda folder, run: Table.load(folder))
def raw_sales(run: Run) -> Made[Table]:
    """The sales as exported, with their lookups joined and their columns typed."""
    config, metadata = run.config, {}
    try:
        sales = read_sales(config, keep_bad=bool(config.checks.quarantine_share))
        if config.checks.quarantine_share:
            sales, bad = quarantine(sales, config)
            if bad.height:
                run.storage.write_frame(name := f"{QUARANTINE}/{run.name}.parquet", bad)
                metadata["quarantined"] = run.storage.address(name)
    except DataError as error:
        run.check(check_sales(error, config))
        raise
    run.check(check_sales(sales, config))
    rows = sales.frame.height
    return Made(
        sales,
        f"{rows:,} rows",
        {"dagster/row_count": rows, "source": sales.source, **metadata, **_remarks(sales.notes)},
    )


@step(after=[raw_sales], checks=CHECKS["grid"], load=lambda folder, run: Grid.load(folder))
def quantised_sales(run: Run) -> Made[Grid]:
    """The sales cut into open periods, up to the origin."""
    grid = quantise(run[raw_sales].frame, run.config, run.as_of)
    profile = None if run.as_of else run.storage.read_json(PROFILE)
    run.check(check_grid(grid, run.config, Profile.from_dict(profile) if profile else None, run.as_of))
    if run.grid_out:
        write_table(grid.to_frame(), run.grid_out, run.config)
    origin = origin_text(grid)
    summary = f"{grid.series.height:,} series, {grid.cells.height:,} periods, origin {origin}"
    metadata = {"dagster/row_count": grid.cells.height, "series": grid.series.height, "origin": origin}
    return Made(grid, summary, metadata | _remarks(grid.notes))


@step(after=[quantised_sales], checks=CHECKS["plan"], load=lambda folder, run: Table.load(folder))
def plan(run: Run) -> Made[Table | None]:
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
            return Made(from_sales, f"{from_sales.frame.height:,} rows, from the later sales")
    run.check(check_plan(given, grid, run.config))
    if given is None:
        return Made(None, "")
    return Made(
        given, f"{given.frame.height:,} rows", {"dagster/row_count": given.frame.height, **_remarks(given.notes)}
    )


def _plan_then(run: Run, given: Table | None) -> tuple[Table | None, Table | None]:
    """For a named origin: the plan file, unless it is for a later date, and the plan that later sales rows give."""
    sales, grid = run[raw_sales], run[quantised_sales]
    if run.plan:
        return given, None
    planned = given.frame if given else None
    if (rebuilt := plan_as_of(planned, sales.frame, grid, run.config)) is not planned and rebuilt is not None:
        return None, replace(sales, frame=rebuilt, notes=())
    if planned is not None and planned.height:
        newest_sale, first_planned = wall_clock(sales.frame["time"]).max(), wall_clock(planned["time"]).min()
        if grid.clock.start(grid.origin) <= newest_sale < first_planned:  # type: ignore[operator]
            return None, None
    return given, None


@step(after=[quantised_sales, plan], checks=[_PLANNED], load=lambda folder, run: Panel.load(folder, run.config))
def panel(run: Run) -> Made[Panel]:
    """History and plan as one dense table, which every model reads."""
    planned = run[plan]
    run.release(raw_sales)
    built = build_panel(run[quantised_sales], planned.frame if planned else None, run.config)
    notes = "\n".join(note.message for note in built.notes)
    run.check([CheckResult(_PLANNED.name, not notes, False, notes or _PLANNED.description)])
    live = int(built.live.sum())
    return Made(built, f"{live:,} series to forecast", {"live series": live})


def _remarks(notes: tuple[Note, ...]) -> dict[str, Any]:
    """The notes that are no warnings, and so fail no check."""
    remarks = [note.message for note in notes if not note.warning]
    return {"notes": remarks} if remarks else {}


def origin_text(data: Grid | Panel) -> str:
    return f"{data.clock.start(data.origin):%Y-%m-%d{' %H:%M' if data.clock.period.sub_daily else ''}}"
