"""Leaving out the rows of a markdown plan that the stores have since gone past."""

import polars as pl

from shelfcast.config import Config
from shelfcast.data.time.clock import wall_clock
from shelfcast.notes import Note

from .grid import SERIES, Grid

OVERTAKEN = "plan_overtaken"
_PLANNED, _SHOWN = "_planned", "_shown_"


def without_overtaken(plan: pl.DataFrame, grid: Grid, config: Config) -> tuple[pl.DataFrame, tuple[Note, ...]]:
    """A row from before the origin takes effect at it, unless the series' newest interval began no earlier.

    That is worth a warning only where the store shows something else than the plan last said.
    """
    if grid.newest_rows is None:
        return plan, ()
    keys, zone = list(config.data.keys), grid.clock.timezone or config.calendar.timezone
    shown = grid.series.select(keys)[grid.newest_rows[SERIES]]
    shown = shown.hstack(grid.newest_rows.select(pl.exclude(SERIES).name.prefix(_SHOWN)))
    times = plan["time"]
    if zone and getattr(times.dtype, "time_zone", None):
        times = times.dt.convert_time_zone(zone)
    beside = plan.with_columns(wall_clock(times).alias(_PLANNED)).join(shown, keys, "left", maintain_order="left")
    planned = pl.col(_PLANNED)
    past = ((planned < grid.clock.start(grid.origin)) & (planned <= pl.col(f"{_SHOWN}time"))).fill_null(False)
    kept = plan.filter(~beside.select(past).to_series())

    differs = (_differs(name, beside) for name in config.data.known_columns if name in plan)
    last = beside.filter(past).sort(_PLANNED).unique(keys, keep="last", maintain_order=True)
    if (ignored := last.filter(pl.any_horizontal(pl.lit(False), *differs))).is_empty():
        return kept, ()
    row = ignored.row(0, named=True)
    message = (
        f"The plan is out of date for {ignored.height:,} series, such as {' / '.join(row[key] for key in keys)}: "
        f"its row for {row[_PLANNED]:%Y-%m-%d %H:%M} differs from what the sales show from "
        f"{row[f'{_SHOWN}time']:%Y-%m-%d %H:%M}. What is on display stands. To change it, give a row a later time."
    )
    return kept, (Note(OVERTAKEN, message, ignored.height),)


def _differs(name: str, beside: pl.DataFrame) -> pl.Expr:
    planned, shown = pl.col(name), pl.col(f"{_SHOWN}{name}")
    if beside.schema[f"{_SHOWN}{name}"].is_numeric():
        return ~planned.cast(pl.Float64, strict=False).is_close(shown.cast(pl.Float64), rel_tol=1e-6)
    return planned.cast(pl.String) != shown.cast(pl.String)
