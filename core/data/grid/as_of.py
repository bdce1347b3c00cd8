"""Forecasting from a named moment in the past."""

from datetime import date, datetime, time
from zoneinfo import ZoneInfo

import polars as pl

from shelfcast.config import Config
from shelfcast.data.large.shards import Shards
from shelfcast.data.time.clock import wall_clock
from shelfcast.data.time.timeline import Timeline
from shelfcast.errors import ConfigError
from shelfcast.run_lengths import run_starts

from .grid import Grid, longest_reach


def parse_as_of(given: str | date | datetime | None, config: Config) -> datetime | None:
    """A date or a timestamp, as a naive local time."""
    if given is None:
        return None
    try:
        moment = datetime.fromisoformat(given) if isinstance(given, str) else given
    except ValueError:
        raise ConfigError(
            f"The as-of time '{given}' is no date. Write it like 2024-01-31 or 2024-01-31T10:00."
        ) from None
    if not isinstance(moment, datetime):
        return datetime.combine(moment, time())
    if moment.tzinfo and config.calendar.timezone:
        moment = moment.astimezone(ZoneInfo(config.calendar.timezone))
    return moment.replace(tzinfo=None)


def plan_as_of(plan: pl.DataFrame | None, sales: Shards, grid: Grid, config: Config) -> pl.DataFrame | None:
    """The plan for the grid's origin.

    Where the sales go on past the origin, today's plan is for another date. The values that were known ahead then
    are those in the later sales rows, so these become the plan, and today's adds the periods that it has.
    """
    origin, data = grid.clock.start(grid.origin), config.data
    if data.kind != "periods" or not data.known_columns:
        return plan
    reach = _end_of_reach(grid, config)

    def ahead(rows: pl.DataFrame) -> pl.DataFrame:
        """Past the longest window, a series' first row is enough to put it in the plan."""
        rows = rows.filter(wall_clock(rows["time"]) >= origin)
        return rows.filter((wall_clock(rows["time"]) < reach) | run_starts(rows, data.keys))

    later = sales.gather(ahead, [*data.keys, "time", *data.known_columns])
    if later.is_empty():
        return plan
    later = later.join(grid.series.select(data.keys), on=data.keys, how="semi")
    if plan is None:
        return later
    plan = plan.with_columns(wall_clock(plan["time"]))
    later = later.with_columns(wall_clock(later["time"])).filter(~pl.col("time").is_in(plan["time"].unique().implode()))
    return pl.concat([later, plan], how="diagonal_relaxed")


def _end_of_reach(grid: Grid, config: Config) -> datetime:
    """When the longest window from the origin has ended, under any opening hours."""
    periods = longest_reach(config)
    stop = grid.origin + config.period.per_year + 8 * periods
    timeline, _ = Timeline.build(grid.clock, config.calendar, grid.series, grid.origin, stop)
    return grid.clock.start(grid.origin + int((timeline.is_open.cumsum(axis=1) < periods).sum(axis=1).max()) + 1)
