"""Laying the gridded sales and the plan out as one panel."""

from dataclasses import replace

import numpy as np
import polars as pl

from shelfcast.config import Config
from shelfcast.data.grid import NEVER, SERIES, TICK, Grid, longest_reach
from shelfcast.data.grid.estimates import with_estimates
from shelfcast.data.grid.lifetime import Status, end_ticks, lives, standing
from shelfcast.data.grid.overtaken import without_overtaken
from shelfcast.data.grid.trading_days import TradingDays, has_weekdays
from shelfcast.data.ingest import respell_keys
from shelfcast.data.time.timeline import Ints, Timeline
from shelfcast.errors import ConfigError, DataError
from shelfcast.notes import Note

from .labels import Labels, match_labels, sales_labels
from .panel import SPARE_PERIODS, Panel
from .values import with_values


def build_panel(grid: Grid, plan: pl.DataFrame | None, config: Config, learnt: Labels | None = None) -> Panel:
    """Join history and plan. Series that only the plan names are added, with no history.

    `learnt` are a model's labels, which may include some that these sales are too short to have.
    """
    notes = _plan_notes(plan, config)
    if plan is not None:
        plan, respelt = respell_keys(plan, grid.series, config)
        plan, overtaken = without_overtaken(plan, grid, config)
        notes += (*respelt, *overtaken)
    series, planned = _with_planned_series(grid, plan, config)
    labels, new_labels = sales_labels(grid, config), dict[str, list[str]]()
    if planned is not None:
        known = {name: sorted({*own, *(learnt or {}).get(name, ())}) for name, own in labels.items()}
        planned, new_labels, matched = match_labels(planned, known)
        labels |= {
            name: sorted({*labels[name], *planned[name].drop_nulls().unique()}) for name in known if name in planned
        }
        notes += matched
    spans = lives(grid, config)
    first_tick, stop_tick = (np.full(series.height, grid.origin, dtype=np.int64) for _ in range(2))
    first_tick[spans[SERIES].to_numpy()] = spans["first"]
    stop_tick[spans[SERIES].to_numpy()] = spans["last"] + 1
    timeline, schedule = _timeline(grid, series, int(first_tick.min()), config)
    end_tick = end_ticks(series, grid.clock, config)

    origin_slot, end_slot = timeline.slot_from(schedule, grid.origin), timeline.slot_from(schedule, end_tick)
    own, new = (
        standing(grid, spans, timeline, schedule[: grid.series.height], config),
        series.height - grid.series.height,
    )
    status = np.pad(own.status, (0, new))
    last_seen, season_start = (
        np.pad(each, (0, new), constant_values=-NEVER) for each in (own.last_seen, own.season_start)
    )
    if planned is not None:
        if not config.data.plan_lists_changes:
            status[status == Status.LIVE] = Status.NOT_IN_THE_PLAN
        status[planned[SERIES].to_numpy()] = Status.LIVE
    status[end_slot <= origin_slot] = Status.EXPIRED
    live = status == Status.LIVE
    if planned is not None or config.data.absent_means_zero:  # the plan, or the zeros, tell when it is on sale
        season_start[:] = -NEVER

    first_slot, stop_slot = timeline.slot_from(schedule, first_tick), timeline.slot_from(schedule, stop_tick)
    stop_slot = np.where(live, np.minimum(origin_slot + longest_reach(config), end_slot), stop_slot)
    offsets = np.cumsum(np.append(1, stop_slot - first_slot))
    panel = Panel(
        config=config,
        series=series,
        timeline=timeline,
        origin=grid.origin,
        schedule=schedule,
        first_slot=first_slot,
        offsets=offsets,
        end_tick=end_tick,
        live=live,
        values=np.empty((0, 0), np.float32),
        labels=labels,
        starts_interval=np.empty(0, bool),
        status=status,
        last_seen=last_seen,
        season_start=season_start,
        notes=notes,
        compacted=grid.compacted,
        trading_days=TradingDays.of(grid, series, config) if has_weekdays(config) else None,
        new_labels=new_labels,
    )
    first_series = spans.group_by("shard").agg(pl.col(SERIES).min())[SERIES].sort().to_numpy()
    return with_values(panel, with_estimates(grid, config), planned, [0, *first_series[1:].tolist(), series.height])


def _with_planned_series(
    grid: Grid, plan: pl.DataFrame | None, config: Config
) -> tuple[pl.DataFrame, pl.DataFrame | None]:
    """All series, and the plan with one row for each series and period from the origin on."""
    if plan is None:
        return grid.series, None
    keys = list(config.data.keys)
    if plan.select(pl.any_horizontal(pl.col(*keys, "time").is_null()).any()).item():
        raise DataError(f"The plan has rows with no value in {', '.join(keys)} or the time. Fill or remove them.")
    plan = plan.sort("time", maintain_order=True).with_columns(plan_tick(plan, grid, config).alias(TICK))
    if config.data.kind == "intervals":
        plan = plan.with_columns(pl.col(TICK).clip(lower_bound=grid.origin))
    plan = plan.filter(pl.col(TICK) >= grid.origin)

    series = with_new_series(grid, plan, config)
    plan = plan.join(series.select(keys).with_row_index(SERIES), on=keys, maintain_order="left")
    known = [_planned_value(column, plan, grid, config) for column in config.data.known_columns if column in plan]
    return series, plan.group_by(SERIES, TICK).agg(known)


def with_new_series(grid: Grid, plan: pl.DataFrame, config: Config) -> pl.DataFrame:
    """The grid's series, then those that only the plan names, with the attributes that it gives them."""
    keys, attributes = list(config.data.keys), [column for column in config.attributes if column in plan.columns]
    new = plan.join(grid.series, on=keys, how="anti").group_by(keys).agg(pl.col(attributes).drop_nulls().first())
    return pl.concat([grid.series, new.sort(keys)], how="diagonal")


def plan_tick(plan: pl.DataFrame, grid: Grid, config: Config) -> pl.Expr:
    """Each row's period. A plan's times may carry a zone where those of the sales do not, or the other way round."""
    time, zone = pl.col("time"), grid.clock.timezone or config.calendar.timezone
    if getattr(plan.schema["time"], "time_zone", None):
        time = (time.dt.convert_time_zone(zone) if zone else time).dt.replace_time_zone(None)
    return replace(grid.clock, timezone=None).tick(time)


def _planned_value(column: str, plan: pl.DataFrame, grid: Grid, config: Config) -> pl.Expr:
    """One value for a period that the plan splits more finely, in the type that the sales have."""
    value = pl.col(column)
    if grid.shards.schema[column] == pl.String:
        return value.cast(pl.String).str.strip_suffix(".0").drop_nulls().last()
    if plan[column].cast(pl.Float64, strict=False).null_count() > plan[column].null_count():
        raise DataError(f"Column '{column}' holds text in the plan but numbers in the sales. Make them agree.")
    value = value.cast(pl.Float64)
    if column in config.data.price_columns:
        if (plan[column].cast(pl.Float64) < 0).any():
            raise DataError(f"Column '{column}' of the plan holds a negative price. Correct it, or leave it empty.")
        value = value.filter(value > 0)
    return value.drop_nulls().last() if config.data.kind == "intervals" else value.mean()


def _timeline(grid: Grid, series: pl.DataFrame, first_tick: int, config: Config) -> tuple[Timeline, Ints]:
    """A timeline that holds the longest window from the origin, under every schedule that opens again."""
    needed = longest_reach(config) + SPARE_PERIODS
    ahead = needed
    while True:
        timeline, schedule = Timeline.build(grid.clock, config.calendar, series, first_tick, grid.origin + ahead)
        open_ahead = timeline.is_open[:, grid.origin - first_tick :].sum(axis=1)
        given_up = ahead > config.period.per_year + 8 * needed
        if (open_ahead >= needed).all() or (given_up and open_ahead.any()):
            return timeline, schedule
        if given_up:
            raise ConfigError("`calendar` has no open period after the newest sales. Check its opening hours.")
        ahead *= 4


def _plan_notes(plan: pl.DataFrame | None, config: Config) -> tuple[Note, ...]:
    data = config.data
    unplanned = [name for name in data.known if name not in data.price_columns and (plan is None or name not in plan)]
    if not unplanned or data.kind == "intervals":
        return ()
    message = f"No plan gives future values of {', '.join(unplanned)}, so they are taken as unknown. Set `data.plan`."
    return (Note("no_plan", message),)
