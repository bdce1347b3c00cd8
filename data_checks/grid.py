"""Checks on the gridded sales, and on how they have changed since the previous good run."""

from collections.abc import Iterator
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from shelfcast.config import Config
from shelfcast.config.frequency import DAY
from shelfcast.data.grid import FILLED, SERIES, TICK, Grid
from shelfcast.data.grid.quantise.coverage import PARTIAL
from shelfcast.data.grid.quantise.strays import latest_possible

from .accepted import Accepted
from .catalogue import CheckResult
from .newest import level_jump, missing_groups, newest_measures
from .profile import Profile
from .rows import note_measure
from .suite import Measure, validate
from .wording import EXAMPLES, counted, listing, with_examples

_SAID_BY_OTHER_CHECKS = ("unknown_prices", "negative_sales", "silent_days")
_MISDATED_BY = timedelta(days=7)


def check_grid(
    grid: Grid,
    config: Config,
    profiles: tuple[Profile, Profile] | None = None,
    now: datetime | None = None,
    accepted: Accepted | None = None,
) -> list[CheckResult]:
    """`profiles` are the previous run's and this grid's. `now` defaults to the wall clock."""
    notes = [note for note in grid.notes if note.code not in _SAID_BY_OTHER_CHECKS]
    measures = [_unknown_targets(grid, config), note_measure("grid", notes), _age(grid, config, now)]
    if grid.shards.height:
        measures += [_ahead_of_the_clock(grid, config)]
        measures += [_silent_days(grid, config) if config.data.absent_means_zero else _gaps(grid, config)]
        measures += newest_measures(grid, config)
        if profiles and profiles[0].layout == profiles[1].layout and not _was_misdated(*profiles, config):
            measures += _changes(*profiles, grid, config)
    return validate("grid", measures, config, "There is nothing earlier to compare with.", accepted)


def _unknown_targets(grid: Grid, config: Config) -> Measure:
    unknown = [name for name in config.data.targets if grid.shards.find(pl.col(name).is_not_null(), 1).is_empty()]
    message = f"No open period has a value of {listing(unknown)}. Check that column, and the hours in `calendar`."
    return Measure("grid_targets", "targets with no value", len(unknown), lambda: message)


def _gaps(grid: Grid, config: Config) -> Measure:
    unknown = pl.all_horizontal(pl.col(config.data.targets).is_null())
    # The interval still on display has no total yet, which is no gap.
    is_gap = pl.col(FILLED) if config.data.kind == "intervals" else unknown
    if any(note.code == PARTIAL and not note.warning for note in grid.notes):  # nor is a week that is not over
        is_gap &= pl.col(FILLED) | ~pl.col(TICK).is_in([grid.first_tick, grid.last_tick])
    gaps = grid.shards.gather(
        lambda cells: cells.filter(is_gap).group_by(SERIES).agg(pl.len(), pl.col(TICK).max()),
        [SERIES, TICK, FILLED, *config.data.targets],
    )
    count = int(gaps["len"].sum())

    def explain() -> str:
        latest = gaps.sort(TICK, SERIES, descending=[True, False]).head(EXAMPLES)
        examples = grid.series[latest[SERIES]].select(
            *config.data.keys, periods=latest["len"], latest=grid.clock.labels(latest[TICK].to_numpy())
        )
        fault = f"Sales are unknown in {counted(count, 'open period')} of {counted(gaps.height, 'series')}."
        remedy = "Models skip them. If no row means no sales, set `data.missing_rows: zero`."
        return with_examples(fault, examples, remedy)

    return Measure("grid_gaps", "periods with unknown sales", count, explain)


def _silent_days(grid: Grid, config: Config) -> Measure:
    """Where no row means no sales, a gap shows only as a whole day on which nothing at all has a row."""
    if note := next((note for note in grid.notes if note.code == "silent_days"), None):
        return Measure("grid_gaps", "days with no row", note.count, lambda: note.message)
    if config.data.kind == "transactions":  # gridding has judged every such day
        return Measure("grid_gaps", "days with no row", 0, str)

    def by_period(cells: pl.DataFrame) -> pl.DataFrame:
        return cells.group_by(TICK).agg(pl.col(FILLED).all())

    periods = by_period(grid.shards.gather(by_period, [TICK, FILLED]))
    if grid.compacted:  # before that, only some series have cells
        periods = periods.filter(pl.col(TICK) >= grid.compacted.until)
    dates = grid.clock.starts(periods[TICK].to_numpy()).astype("datetime64[D]")
    silent = np.setdiff1d(dates, dates[~periods[FILLED].to_numpy()])[::-1].tolist()
    noun = "open day" if grid.clock.period.minutes <= DAY else "period"
    message = (
        f"No series has a row on {counted(len(silent), noun)}: {listing(silent)}. "
        "Add the missing sales, or list days of closure in `calendar.closed_dates`."
    )
    return Measure("grid_gaps", "days with no row", len(silent), lambda: message)


def _age(grid: Grid, config: Config, now: datetime | None) -> Measure:
    """The origin is the first open period with no data. Its sales cannot be late before it has ended."""
    zone = grid.clock.timezone or config.calendar.timezone
    now = now or datetime.now().astimezone()
    if now.tzinfo:
        now = now.astimezone(ZoneInfo(zone) if zone else None).replace(tzinfo=None)
    days = max((now - grid.clock.start(grid.origin + 1)) / timedelta(days=1), 0)
    message = (
        f"There are no sales from {grid.clock.labels(np.array([grid.origin]))[0]} on, which is {days:,.1f} days "
        "overdue. Check that the export still runs. For historic data, add `stale_data` to `checks.ignore`."
    )
    limit = config.checks.max_age_days
    return Measure("stale_data", "days overdue", days, lambda: message, limit, widened=days + limit)


def _ahead_of_the_clock(grid: Grid, config: Config) -> Measure:
    """Too many rows to be strays. A period may be labelled by its last day, so one more is allowed."""
    newest = grid.clock.start(grid.last_tick - (config.period.minutes > DAY))
    days = max((newest - latest_possible(config)) / timedelta(days=1), 0)
    message = (
        f"The sales run to {grid.clock.labels(np.array([grid.last_tick]))[0]}, which is in the future. Check their "
        "dates, `calendar.timezone` and this machine's clock. For simulated data, add `stale_data` to `checks.ignore`."
    )
    return Measure("stale_data", "days in the future", days, lambda: message)


def _was_misdated(before: Profile, now: Profile, config: Config) -> bool:
    """Whether the previous run's sales ended later only through a wrong date. An older export has fewer rows."""
    then, origin = datetime.fromisoformat(before.origin), datetime.fromisoformat(now.origin)
    impossible = latest_possible(config) + timedelta(minutes=config.period.minutes) + _MISDATED_BY
    return origin <= impossible < then or (then - origin > _MISDATED_BY and now.rows >= before.rows)


def _changes(before: Profile, now: Profile, grid: Grid, config: Config) -> Iterator[Measure]:
    lost = (datetime.fromisoformat(before.origin) - datetime.fromisoformat(now.origin)) / timedelta(days=1)
    earlier = f"The sales end {lost:,.1f} days earlier than in the previous run. Check that this is the newest export."
    yield Measure("stale_data", "days lost since the previous run", max(lost, 0), lambda: earlier)

    if before.rows:
        fewer = (
            f"The sales fill {counted(now.rows, 'period')}, down from {before.rows:,} in the previous run. "
            "Check that no file is missing or cut short, or raise `checks.max_row_drop`."
        )
        drop = max(1 - now.rows / before.rows, 0)
        yield Measure("row_drop", "drop in all rows", drop, lambda: fewer, config.checks.max_row_drop)

    gone = {key: sorted(set(values) - set(grid.series[key].unique())) for key, values in before.groups.items()}
    yield missing_groups("keys missing since the previous run", gone, "at all, though the previous run had some")

    levels = {name: (before.levels[name], level) for name, level in now.levels.items() if name in before.levels}
    yield level_jump("jump in level since the previous run", levels, "since the previous run", config)

    shared = [name for name in now.categories if name in before.categories]
    new = {name: sorted(set(now.categories[name]) - set(before.categories[name])) for name in shared}
    faults = [f"'{name}' has new values: {listing(values)}." for name, values in new.items() if values]
    remedy = "A model treats them as unknown until it is trained again. Check that they are not renamed or misspelt."
    yield Measure("new_categories", "new categories", sum(map(len, new.values())), lambda: " ".join([*faults, remedy]))
