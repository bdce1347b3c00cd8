"""Finding the periods of which a store's export holds only a part: it stops during the last day, or lacks whole days.

Their totals are lower bounds, so they become unknown. Nothing is stored: each reading judges them anew.
"""

from collections.abc import Iterator
from dataclasses import replace
from datetime import timedelta

import numpy as np
import polars as pl
from numpy.typing import NDArray

from shelfcast.config import Config
from shelfcast.config.frequency import DAY
from shelfcast.data.grid.estimates import estimate
from shelfcast.data.grid.grid import SERIES, TICK, Grid
from shelfcast.data.grid.lifetime import end_ticks, lives, opening_stock
from shelfcast.data.time.clock import EPOCH, Clock, wall_clock
from shelfcast.data.time.timeline import Ints, Timeline
from shelfcast.notes import Note

from .coverage import labels_months
from .periods import SUMMED
from .silence import FEW_LINES, LINES, STORE, TRADING_DAY, are_quiet, closed_stores
from .survey import Survey, minutes, period_of, typed_time
from .transactions import store_column, stores

CUT_SHORT, DAYS_MISSING = "cut_short", "days_missing"
_MINUTE = "_minute"
_DAYS_COMPARED, _FEWEST_DAYS = 56, 3
_DAYS_FOR_HABITS, _FEWEST_DAYS_FOR_HABITS = 182, 28
_SHARE = 0.1
"""Of a period: a smaller part may be missing unnoticed."""
_SHARE_OF_A_DAY_IN_A_WEEK = 0.35
_FEWEST_VISITS = 10
"""So many do not stay away by chance."""
_LONGEST_HOLIDAY, _HOLIDAYS = 2, 0.03
"""In days, and as a share of all days."""
_DAYS_ESTIMATED, _DAYS_FOR_NEW_HOURS = 28, 3
_STOCK_IS_OFF = "The sales are taken as they stand, so the stock left may be too high."
_EXAMPLES = 4

_Finding = tuple[pl.DataFrame, Note]
"""The `STORE` and `TICK` of the periods in doubt, and what to say of them."""


def without_incomplete(grid: Grid, survey: Survey) -> Grid:
    """A stock is counted down by every sale, so sales that have one are always kept, and only the note is added."""
    config = survey.config
    if config.data.kind == "intervals" or not grid.shards.height:
        return grid
    column = store_column(grid.series, config)
    series = grid.series.with_columns(stores(grid.series, column))
    lines = _recent_lines(survey, column)
    found = [*_cut_short(grid, series, column, lines, survey), *_days_missing(grid, series, column, survey)]
    earlier = list(_ended_early(series, lines, survey))
    notes = (*grid.notes, *(note for _, note in found + earlier))
    if config.data.stock or not (found or earlier):
        return replace(grid, notes=notes)

    def cells(findings: list[_Finding]) -> pl.DataFrame:
        periods = pl.concat([_periods([]), *(each for each, _ in findings)]).unique()
        return series.select(STORE).with_row_index(SERIES).join(periods, on=STORE).drop(STORE)

    unknown = cells(found)
    newest = unknown.filter(pl.col(TICK) > survey.ticks[-1] - max(DAY // config.period.minutes, 1))
    wanted = pl.concat([newest, cells(earlier)])
    estimates = estimate(grid, wanted, config) if wanted.height else None
    return replace(_unknown_in(grid, unknown, config) if found else grid, notes=notes, estimates=estimates)


def _recent_lines(survey: Survey, column: str | None) -> pl.DataFrame | None:
    """By the minute. None unless they are till lines with a time of day."""
    if survey.config.data.kind != "transactions" or (minutes(survey.times["time"]) % DAY).n_unique() == 1:
        return None
    today = int(_days(survey.times.tail(1), survey.config)[0])
    return _lines(survey, column, by_minute=True, since=today - _DAYS_COMPARED)


def _cut_short(
    grid: Grid, series: pl.DataFrame, column: str | None, lines: pl.DataFrame | None, survey: Survey
) -> Iterator[_Finding]:
    """Till lines that stop on the newest day while the store is usually still busy. A later day's lines clear it."""
    config, period = survey.config, survey.config.period
    if lines is None:
        return
    today, newest = int(_days(survey.times.tail(1), config)[0]), int(survey.ticks[-1])
    opened = _open_minutes(series, today, grid.clock.start(newest + 1) - EPOCH, config)
    by_store = {str(store): own for (store,), own in lines.partition_by(STORE, as_dict=True).items()}
    # Small stores that all stop at once show it only together.
    together = _stops_at(lines, today, np.unique(np.concatenate(list(opened.values()))), survey)
    alone = {store: _stops_at(own, today, opened[store], survey) for store, own in by_store.items() if store in opened}
    stops = {store: stop for store in opened if (stop := alone.get(store) or together)}
    if stops and config.data.stock:
        stocked = set(series.filter(_has_stock(grid, newest, config))[STORE])
        stops = {store: stop for store, stop in stops.items() if store in stocked}
    if not stops:
        return
    moments = {store: EPOCH + timedelta(minutes=stop) for store, stop in sorted(stops.items())}
    first = {store: grid.clock.tick_at(moment) if period.sub_daily else newest for store, moment in moments.items()}
    unknown = [(store, tick) for store, since in first.items() for tick in range(since, newest + 1)]
    who = "" if len(stops) == len(opened) else f" of {column} {_some(list(map(repr, moments)))}"
    fate = (
        _STOCK_IS_OFF
        if config.data.stock
        else "From that period on, sales are taken as unknown until later lines come."
    )
    message = (
        f"The till lines{who} stop at {max(moments.values()):%Y-%m-%d %H:%M}, when trade usually goes on. {fate} "
        "Check that the export is complete, or put an early closing in `calendar.hours`."
    )
    under_way = period.sub_daily and min(first.values()) == newest
    yield _periods(unknown), Note(CUT_SHORT, message, len(stops), warning=not under_way)


def _has_stock(grid: Grid, tick: int, config: Config) -> NDArray[np.bool_]:
    """By series. A store that has sold out has good reason to fall silent."""
    left, seen = opening_stock(grid.series, config), lives(grid, config)
    left[seen[SERIES].to_numpy()] -= seen["sold"].to_numpy()
    return (left > 0).all(axis=1) & (end_ticks(grid.series, grid.clock, config) > tick)


def _ended_early(series: pl.DataFrame, lines: pl.DataFrame | None, survey: Survey) -> Iterator[_Finding]:
    """Recent days that stopped early and were never completed. Cut short or closed early, they foretell nothing."""
    config = survey.config
    if lines is None or config.period.minutes != DAY or config.data.stock:
        return
    today, time_of_day = int(survey.ticks[-1]), pl.col(_MINUTE) - pl.col(TRADING_DAY) * DAY
    hours = lines.group_by(STORE, TRADING_DAY).agg(first=time_of_day.min(), last=time_of_day.max())
    opens, closes = (pl.col(name).median().over(STORE) for name in ("first", "last"))
    is_recent = pl.col(TRADING_DAY).is_between(today - _DAYS_ESTIMATED, today - 1)
    suspects = hours.filter(is_recent, closes - pl.col("last") > 2 * _SHARE * (closes - opens))
    by_store, found = lines.join(suspects, on=STORE, how="semi").partition_by(STORE, as_dict=True), []
    for day, names in suspects.group_by(TRADING_DAY).agg(STORE).iter_rows():
        opened = _open_minutes(series, day, timedelta(), config)
        for store in opened.keys() & names:
            if _stops_at(by_store[store,].filter(pl.col(TRADING_DAY) <= day), day, opened[store], survey):
                found.append((store, day))
    if found:
        when = _some([str(np.datetime64(day, "D")) for day in sorted({day for _, day in found}, reverse=True)])
        message = f"Till lines stop early on {when}. The sales stand, and models read a usual day's in their place."
        yield _periods(found), Note("ended_early", message, len(found), warning=False)


def _stops_at(lines: pl.DataFrame, today: int, open_minutes: Ints, survey: Survey) -> int | None:
    """The minute of today's last line, if on like days much was sold in the open minutes that follow it."""
    period = survey.config.period
    day, minute, count = lines.group_by(TRADING_DAY, _MINUTE).agg(pl.sum(LINES)).to_numpy().astype(np.int64).T
    if not (day == today).any():
        return None
    last = int(minute[day == today].max())
    as_today, ago = minute + (today - day) * DAY, today - day
    begun = (survey.clock.start(survey.clock.tick_at(EPOCH + timedelta(minutes=last))) - EPOCH) // timedelta(minutes=1)
    after = (as_today > last) & np.isin(as_today, open_minutes)
    at_stake = after | ((as_today <= last) & (as_today >= begun if period.sub_daily else True))
    # Lines come in baskets. Times that are rounded cannot tell those apart.
    visits = count if not (minute % 15).any() else np.ones_like(count)
    days = np.setdiff1d(ago, [0])
    if len(days) < _FEWEST_DAYS:
        return None
    same_weekday = days[days % 7 == 0]
    like, typical = (same_weekday, np.median) if len(same_weekday) > 1 else (days, np.min)
    later, whole, visited = (np.bincount(ago, each)[like] for each in (count * after, count * at_stake, visits * after))
    share = _SHARE_OF_A_DAY_IN_A_WEEK if period.minutes > DAY else _SHARE
    if typical(later / np.maximum(whole, 1)) < share or typical(visited) < _FEWEST_VISITS:
        return None
    # If the days before ended as early, the store has new hours.
    late = np.bincount(ago, count * after) / np.maximum(np.bincount(ago, count), 1)
    return None if late[days[:_DAYS_FOR_NEW_HOURS]].max() < 0.2 * typical(late[like]) else last


def _open_minutes(series: pl.DataFrame, today: int, until: timedelta, config: Config) -> dict[str, Ints]:
    """By store: the minutes in which it is open, from the start of a day to the end of the newest period."""
    clock = Clock("30m")
    step = clock.period.minutes
    timeline, schedule = Timeline.build(clock, config.calendar, series, today * DAY // step, (today + 2) * DAY // step)
    found = {}
    for store, schedules in _schedules(series, schedule).items():
        opened = today * DAY + np.flatnonzero(timeline.is_open[schedules].any(axis=0).repeat(step))
        found[store] = opened[opened < until // timedelta(minutes=1)] if config.period.sub_daily else opened
    return found


def _days_missing(grid: Grid, series: pl.DataFrame, column: str | None, survey: Survey) -> Iterator[_Finding]:
    """Weeks or months in which a store has no row on days when it always trades."""
    config = survey.config
    if (lines := rows_by_day(grid, survey)) is None:
        return
    first, last = lines.select(pl.min(TRADING_DAY), last=pl.max(TRADING_DAY)).row(0)
    timeline, schedule = Timeline.build(Clock("1d"), config.calendar, series, first, last + 1)
    dates = pl.Series(np.arange(first, last + 1).astype("datetime64[D]"))
    ticks = pl.select(replace(grid.clock, timezone=None).tick(pl.lit(dates))).to_series().to_numpy()
    schedules, found = _schedules(series, schedule), list[tuple[str, int]]()
    closed = dict(closed_stores(lines).rows())
    for store, own_days, own_lines in lines.group_by(STORE).agg(TRADING_DAY, LINES).iter_rows():
        rows = np.zeros(len(dates), dtype=np.int64)
        rows[np.array(own_days) - first] = own_lines
        is_open = (rows > 0) | timeline.is_open[schedules.get(store, [])].any(axis=0)
        is_open[closed.get(store, last) - first + 1 :] = False
        found += [(store, day) for day in _missing(rows, is_open, ticks, config)]
    if found:
        zero = config.data.missing_rows == "zero"
        who = f" for {column} {_some(sorted({repr(store) for store, _ in found}))}" if column else ""
        when = _some([str(dates[day]) for day in sorted({day for _, day in found}, reverse=True)])
        fate = f"The totals of those periods are taken as {'they stand, but for the newest' if zero else 'unknown'}."
        message = (
            f"There is no row{who} on {when}, when trade is usual. {_STOCK_IS_OFF if config.data.stock else fate} "
            "Add the missing sales, or list days of closure in `calendar.closed_dates`."
        )
        periods = {(store, int(ticks[day])) for store, day in found}
        unknown = [(store, tick) for store, tick in periods if not zero or tick == ticks[-1]]
        yield _periods(unknown), Note(DAYS_MISSING, message, len(periods))


def _missing(rows: Ints, is_open: NDArray[np.bool_], ticks: Ints, config: Config) -> Iterator[int]:
    """The days that leave a store's period incomplete. All three arrays are by day.

    A day or two may be a holiday, so they count only in the newest period, whose files may still be on their way.
    A period is judged by the half year up to its end, so later sales do not change the verdict.
    """
    days = np.flatnonzero(is_open & (np.cumsum(rows) > 0))
    periods, silences = np.unique(ticks[days[rows[days] == 0]], return_counts=True)
    for tick in np.intersect1d(periods[(silences > _LONGEST_HOLIDAY) | (periods == ticks[-1])], ticks[rows > 0]):
        known = days[ticks[days] <= tick][-_DAYS_FOR_HABITS:]
        if np.ptp(known) + 1 < _FEWEST_DAYS_FOR_HABITS:
            continue
        # Only till lines arrive by chance. Of other rows, the store's own record of gaps is all that tells.
        lines = rows[known] if config.data.kind == "transactions" else FEW_LINES * (rows[known] > 0)
        due = known[~are_quiet(lines, known % 7)]
        own = due[ticks[due] == tick]
        missing = own[rows[own] == 0]
        is_late = tick == ticks[-1] and (rows[due] == 0).sum() - len(missing) <= _HOLIDAYS * len(due)
        if len(missing) >= _SHARE * len(own) and (is_late or len(missing) > _LONGEST_HOLIDAY):
            yield from missing.tolist()


def rows_by_day(grid: Grid, survey: Survey) -> pl.DataFrame | None:
    """Where days are summed into longer periods: the `LINES` of each `STORE` and `TRADING_DAY`, compacted or not."""
    if survey.config.period.minutes <= DAY or survey.times.height == len(survey.ticks) or labels_months(survey):
        return None
    if survey.config.data.kind == "periods" and not any(note.code == SUMMED for note in grid.notes):
        return None  # a row holds its whole period, whichever day it is dated
    lines = _lines(survey, store_column(grid.series, survey.config), by_minute=False)
    if grid.compacted is None or grid.compacted.rows_by_day is None:
        return lines
    return pl.concat([lines, grid.compacted.rows_by_day]).group_by(STORE, TRADING_DAY).max()


def _lines(survey: Survey, column: str | None, by_minute: bool, since: int | None = None) -> pl.DataFrame:
    """The `LINES` that reach the grid, by `STORE` and `TRADING_DAY`, and perhaps by the minute."""
    config, groups = survey.config, [STORE, TRADING_DAY, *[_MINUTE] * by_minute]
    newest = wall_clock(survey.times["time"]).max()

    def count(rows: pl.DataFrame) -> pl.DataFrame:
        times = typed_time(rows["time"], rows.schema["time"], config)
        placed = pl.DataFrame([stores(rows, column), _days(times.to_frame(), config), minutes(times).alias(_MINUTE)])
        placed = placed.filter(wall_clock(times) <= newest, since is None or pl.col(TRADING_DAY) >= since)
        return placed.group_by(groups).agg(pl.len().cast(pl.Int64).alias(LINES))

    return survey.sales.gather(count, ["time", *filter(None, [column])]).cast({STORE: str}).group_by(groups).sum()


def _days(rows: pl.DataFrame, config: Config) -> pl.Series:
    """Since the epoch. A line after midnight belongs to the day on which the store opened."""
    clock = Clock("1d", timezone=getattr(rows.schema["time"], "time_zone", None))
    return rows.select(period_of(rows, clock, config).alias(TRADING_DAY)).to_series()


def _schedules(series: pl.DataFrame, schedule: Ints) -> dict[str, list[int]]:
    return dict(series.select(STORE, own=schedule).group_by(STORE).agg(pl.col("own").unique()).rows())


def _periods(stores_and_ticks: list[tuple[str, int]]) -> pl.DataFrame:
    return pl.DataFrame(stores_and_ticks, {STORE: pl.String, TICK: pl.Int64}, orient="row")


def _unknown_in(grid: Grid, cells_to_blank: pl.DataFrame, config: Config) -> Grid:
    unknown = cells_to_blank.with_columns(_unknown=True)

    def blanked(cells: pl.DataFrame) -> pl.DataFrame:
        marks = cells.select(SERIES, TICK).join(unknown, on=(SERIES, TICK), how="left", maintain_order="left")
        return cells.with_columns(pl.when(marks["_unknown"].is_null()).then(name) for name in config.data.targets)

    return replace(grid, shards=grid.shards.changed(blanked))


def _some(names: list[str]) -> str:
    return ", ".join(names[:_EXAMPLES]) + (f" and {len(names) - _EXAMPLES:,} more" if len(names) > _EXAMPLES else "")
