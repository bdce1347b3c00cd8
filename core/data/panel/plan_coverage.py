"""Which of the periods to forecast a plan lacks, and which of its rows have no effect."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from shelfcast.config import Config
from shelfcast.data.grid import SERIES, TICK, Grid
from shelfcast.data.grid.lifetime import end_ticks
from shelfcast.data.grid.quantise.naming import rows_count
from shelfcast.data.grid.summary import examples
from shelfcast.data.grid.trading_days import TradingDays, days_of, has_weekdays
from shelfcast.data.time.timeline import Timeline
from shelfcast.notes import Note

from .build import plan_tick, with_new_series

_SCHEDULE = "_schedule"


@dataclass(frozen=True)
class Coverage:
    """A plan needs no row on a weekday that the sales show to be closed."""

    planned: pl.DataFrame
    """The keys of the series that it names from the origin on."""
    horizon: pl.Series
    """The ticks to forecast."""
    bare: pl.Series
    """Those for which it has no row at all."""
    gaps: pl.DataFrame
    """The keys and tick of each row that it lacks."""

    @classmethod
    def of(cls, plan: pl.DataFrame, grid: Grid, config: Config) -> "Coverage":
        rows, series = _placed(plan, grid, config)
        future, keys = rows.filter(pl.col(TICK) >= grid.origin), list(config.data.keys)
        numbered = series.with_row_index(SERIES)
        planned = numbered.join(future, on=SERIES, how="semi", maintain_order="left")
        wanted = _horizon(numbered if planned.is_empty() else planned, grid, config)
        gaps = wanted.join(future, on=[SERIES, TICK], how="anti", maintain_order="left")
        if gaps.height and has_weekdays(config):
            today, days = (days_of(each, grid.clock, config) for each in (np.array(grid.origin), gaps[TICK].to_numpy()))
            closed = TradingDays.of(grid, series, config).closed(
                gaps[SERIES].to_numpy(), np.full(len(days), today), days[:, None], np.ones(len(days), dtype=bool)
            )
            gaps = gaps.filter(~closed[:, 0])
        lacking = gaps[TICK].unique().sort()
        bare = lacking.filter(~lacking.is_in(future[TICK].unique().implode()))
        named = series.select(keys)[gaps[SERIES]].with_columns(gaps[TICK])
        return cls(planned.select(keys), wanted[TICK].unique().sort(), bare, named)

    def notes(self, grid: Grid, config: Config) -> tuple[Note, ...]:
        """For callers that run no checks. Each code is that of the check that would fail."""
        fate = "The known values there are taken as unknown, and the last price is carried forward."
        notes, gaps = [], self.gaps.filter(~pl.col(TICK).is_in(self.bare.implode()))
        if count := len(self.bare):
            message = (
                f"The plan does not cover the horizon: it has no row for {count:,} of its {len(self.horizon):,} "
                f"periods, the first of them {_time(self.bare[0], grid)}. {fate}"
            )
            notes.append(Note("plan_covers_horizon", message, count))
        if gaps.height:
            series = gaps.drop(TICK).unique(maintain_order=True)
            message = (
                f"The plan lacks {rows_count(gaps.height)} in {series.height:,} series: {examples(series, config)}."
            )
            notes.append(Note("plan_gaps", f"{message} {fate}", gaps.height))
        return tuple(notes)


def ignored_rows(plan: pl.DataFrame, grid: Grid, config: Config) -> tuple[Note, ...]:
    """Rows before the origin, after an expiry, or in a closed period. In a markdown plan a change waits for opening."""
    rows, series = _placed(plan, grid, config)
    numbers, ticks = rows[SERIES].to_numpy(), rows[TICK].to_numpy()
    early = (ticks < grid.origin) & (config.data.kind != "intervals")
    expired = ~early & (np.maximum(ticks, grid.origin) >= end_ticks(series, grid.clock, config)[numbers])
    ignored = {f"before the origin, {_time(grid.origin, grid)}": early, "after their series' expiry": expired}
    if not config.data.plan_lists_changes and len(ticks):
        stop = int(np.clip(ticks.max() + 1, grid.origin + 1, grid.origin + _reach(config)))
        timeline, schedule = Timeline.build(grid.clock, config.calendar, series, grid.origin, stop)
        closed = ~early & (ticks < stop) & (timeline.slot_at(schedule[numbers], ticks) < 0)
        ignored["in periods that `calendar` closes"] = closed
    return tuple(
        Note(
            "plan_rows_ignored",
            f"The plan has {rows_count(count)} {where}, such as that of "
            f"{examples(series[numbers[found][:1]], config)} on {_time(ticks[found][0], grid)}. They have no effect.",
            count,
            warning=False,
        )
        for where, found in ignored.items()
        if (count := int(found.sum()))
    )


def _placed(plan: pl.DataFrame, grid: Grid, config: Config) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Each row's `SERIES` and `TICK`, and all series: the grid's, then the plan's new ones."""
    keys = list(config.data.keys)
    plan = plan.drop_nulls([*keys, "time"])
    series = with_new_series(grid, plan, config)
    rows = plan.select(*keys, plan_tick(plan, grid, config).alias(TICK))
    return rows.join(series.select(keys).with_row_index(SERIES), on=keys, maintain_order="left").drop(keys), series


def _horizon(series: pl.DataFrame, grid: Grid, config: Config) -> pl.DataFrame:
    """The `SERIES` and tick of each series' next `horizon` open periods."""
    timeline, schedule = Timeline.build(grid.clock, config.calendar, series, grid.origin, grid.origin + _reach(config))
    which, ahead = np.nonzero(timeline.is_open & (timeline.is_open.cumsum(axis=1) <= config.horizon))
    periods = pl.DataFrame({_SCHEDULE: which, TICK: ahead + grid.origin})
    scheduled = series.select(SERIES, pl.Series(_SCHEDULE, schedule))
    return scheduled.join(periods, on=_SCHEDULE, maintain_order="left_right").drop(_SCHEDULE)


def _reach(config: Config) -> int:
    return 2 * config.period.per_year + 8 * config.horizon


def _time(tick: int, grid: Grid) -> str:
    return f"{grid.clock.labels(np.array([tick]))[0]:%Y-%m-%d{' %H:%M' if grid.clock.period.sub_daily else ''}}"
