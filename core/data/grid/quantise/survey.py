"""What holds for the sales as a whole, which are gridded a shard at a time."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import cached_property

import polars as pl

from shelfcast.config import Config
from shelfcast.config.calendar import minute_of_day
from shelfcast.config.frequency import DAY
from shelfcast.data.grid.grid import TICK, value_columns
from shelfcast.data.large.shards import Shards
from shelfcast.data.time.clock import EPOCH, Clock, wall_clock
from shelfcast.errors import DataError, suggestion

from .naming import EXAMPLES, Tally, name_rows, rows_count
from .strays import first_stray

STRAY_TIMES = "stray_times"
LONGEST_CLOSURE = 370 * DAY
_MOST_MINUTES = 150 * 365 * DAY
_STRAY_SHARE = 0.01


@dataclass(frozen=True)
class Survey:
    sales: Shards
    config: Config
    as_of: datetime | None
    clock: Clock
    times: pl.DataFrame
    """Each distinct `time` that reaches the grid, in order, with its `TICK` and its `count` of rows."""
    tallies: tuple[Tally, ...] = ()

    @classmethod
    def of(cls, sales: Shards, config: Config, as_of: datetime | None, clock: Clock | None = None) -> "Survey":
        """With no `as_of` the newest row decides the origin, so stray rows after the real ones are left out."""
        survey = cls._of_all(sales, config, as_of, clock)
        if as_of is None and (stray := _first_stray(survey._moments.values(), config)) is not None:
            kept = cls._of_all(_without(sales, stray, config), config, None, clock)
            survey = replace(kept, tallies=survey._said(stray))
        survey._refuse_mistyped_years()
        return survey

    @classmethod
    def _of_all(cls, sales: Shards, config: Config, as_of: datetime | None, clock: Clock | None) -> "Survey":
        _refuse_unusable(sales, config)
        times = _counted(sales, "time", config)
        if empty := int(times.filter(pl.col("time").is_null())["count"].sum()):
            examples = name_rows(sales.find(pl.col("time").is_null(), EXAMPLES), config)
            raise DataError(
                f"'{config.data.time[0]}' is empty in {rows_count(empty)}: {examples}. Fill or remove them."
            )
        if as_of is not None:
            times = _before(times, wall_clock(times["time"]) < as_of, as_of)
        clock = clock or Clock.of(times["time"], config, times["count"])
        times = times.with_columns(period_of(times, clock, config))
        if as_of is not None and config.data.kind != "intervals":
            times = _before(times, times[TICK] < clock.tick_at(as_of), as_of)
        return cls(sales, config, as_of, clock, times)

    @cached_property
    def ticks(self) -> pl.Series:
        """The distinct periods that have rows, in order."""
        return self.times[TICK].unique().sort()

    @property
    def after_newest(self) -> int:
        """The tick that `as_of` names, or else the one after the newest row."""
        return self.clock.tick_at(self.as_of) if self.as_of else int(self.ticks[-1]) + 1

    def check_size(self, cells: int) -> None:
        if cells > (limit := self.config.data.read.max_cells):
            raise DataError(
                f"The grid would have {cells:,} cells, and `data.read.max_cells` is {limit:,}. {self._extremes()} "
                "Correct a mistyped year, choose a longer `frequency`, or raise the limit."
            )

    @cached_property
    def _moments(self) -> dict[str, pl.DataFrame]:
        """For the time, and the end of an interval: each distinct `minute` before `as_of`, with its `count`."""
        found = {"time": self.times}
        if end := self.config.data.end:
            ends = _counted(self.sales, end, self.config).drop_nulls()
            found[end] = ends.filter(wall_clock(ends[end]) <= self.as_of) if self.as_of else ends
        return {name: seen.select("count", minute=minutes(seen[name])).sort("minute") for name, seen in found.items()}

    def _refuse_mistyped_years(self) -> None:
        """One that is not taken for a stray would move the origin, and make every other series look discontinued."""
        newest = max(seen["minute"][-1] for seen in self._moments.values() if seen.height)
        if self.as_of:
            newest = minutes(pl.Series([self.as_of]))[0]
        if newest - self._moments["time"]["minute"][0] > _MOST_MINUTES:
            raise DataError(f"The sales span more than 150 years. {self._extremes()} Correct the mistyped year.")
        for name, seen in self._moments.items():
            after_gaps = (seen["minute"].diff() > LONGEST_CLOSURE).arg_true()
            strays = seen[after_gaps[-1] :] if len(after_gaps) else seen.clear()
            if 0 < (count := int(strays["count"].sum())) <= _STRAY_SHARE * int(self.times["count"].sum()):
                examples = self._rows_at(name, strays["minute"][0], strays["minute"][-1], EXAMPLES)
                raise DataError(
                    f"The time in {rows_count(count)} is more than a year after all others: {examples}. "
                    "Correct the year, or name the origin with --as-of."
                )

    def _said(self, stray: int) -> tuple[Tally, ...]:
        def tally(name: str, seen: pl.DataFrame) -> Tally:
            examples = self._rows_at(name, stray, seen["minute"][-1], EXAMPLES)
            fate = "They are left out" if name == "time" else "They are taken as still on display, or left out"
            message = (
                f"The {'time' if name == 'time' else 'end'} in {rows_count(int(seen['count'].sum()))} lies beyond "
                f"the rest of the sales: {examples}. {fate}, until the sales catch up. Correct it if it is mistyped."
            )
            return Tally(STRAY_TIMES, int(seen["count"].sum()), lambda _: message, name)

        strays = {name: seen.filter(pl.col("minute") >= stray) for name, seen in self._moments.items()}
        return tuple(tally(name, seen) for name, seen in strays.items() if seen.height)

    def _extremes(self) -> str:
        first = self._moments["time"]["minute"][0]
        last, name = max((seen["minute"][-1], name) for name, seen in self._moments.items() if seen.height)
        earliest, latest = self._rows_at("time", first, first, 1), self._rows_at(name, last, last, 1)
        return f"The earliest is {earliest} and the latest is {latest}."

    def _rows_at(self, name: str, first: int, last: int, most: int) -> str:
        def found(frame: pl.DataFrame) -> pl.DataFrame:
            moments = minutes(typed_time(frame[name], frame.schema["time"], self.config))
            return frame.filter(moments.is_between(first, last)).head(most)

        return name_rows(self.sales.gather(found).head(most), self.config)


def newest_time(tables: Iterable[Shards], config: Config) -> datetime | None:
    """On the wall clock, of the rows that are no strays."""
    counted = [_counted(table, "time", config).drop_nulls() for table in tables]
    seen = pl.concat(times.select("count", minute=minutes(times["time"])) for times in counted)
    if seen.height and (stray := _first_stray([seen], config)) is not None:
        seen = seen.filter(pl.col("minute") < stray)
    return EPOCH + timedelta(minutes=seen.select(pl.max("minute")).item()) if seen.height else None


def _first_stray(moments: Iterable[pl.DataFrame], config: Config) -> int | None:
    seen = pl.concat(moments).group_by("minute").sum().sort("minute")
    return first_stray(seen["minute"].to_numpy(), seen["count"].to_numpy(), config)


def _without(sales: Shards, stray: int, config: Config) -> Shards:
    """The rows that start before a minute. An interval that ends later is still on display."""

    def kept(rows: pl.DataFrame) -> pl.DataFrame:
        def early(name: str) -> pl.Series:
            return minutes(typed_time(rows[name], rows.schema["time"], config)) < stray

        ends = [pl.when(early(name)).then(name) for name in filter(None, [config.data.end])]
        return rows.with_columns(ends).filter(early("time"))

    return sales.changed(kept)


def minutes(times: pl.Series) -> pl.Series:
    """Since the epoch, on the wall clock."""
    return wall_clock(times).dt.epoch("s") // 60


def period_of(frame: pl.DataFrame, clock: Clock, config: Config) -> pl.Expr:
    """Each row's `TICK`. A till line after midnight counts towards the day on which the store opened."""
    opens, closes = minute_of_day(config.calendar.opens), minute_of_day(config.calendar.closes)
    by_day = config.data.kind == "transactions" and not clock.period.sub_daily and frame.schema["time"] != pl.Date
    time = pl.col("time") - pl.duration(minutes=closes) if by_day and closes <= opens else pl.col("time")
    return clock.tick(time).alias(TICK)


def typed_time(times: pl.Series, start: pl.DataType, config: Config) -> pl.Series:
    """Timestamps in the stores' zone. An end carries a zone if the start, whose type is given, does."""
    if times.null_count() == len(times):
        times = times.cast(start)
    if times.dtype == pl.Date:
        if config.period.sub_daily:
            raise DataError(
                f"The sales have dates with no time of day, but `frequency` is {config.frequency}. "
                "Add the time-of-day column to `data.time`, or set `frequency: 1d`."
            )
        return times
    if not isinstance(times.dtype, pl.Datetime):
        raise DataError(f"Column '{times.name}' holds {times.dtype}. Convert it to dates or timestamps.")
    zone = getattr(start, "time_zone", None)
    if bool(times.dtype.time_zone) != bool(zone):
        raise DataError(f"Only one of the start and '{times.name}' carries a time zone. Write both the same way.")
    times = times.dt.cast_time_unit("us")
    return times.dt.convert_time_zone(config.calendar.timezone or zone) if zone else times


def _refuse_unusable(sales: Shards, config: Config) -> None:
    data = config.data
    for column in (*data.keys, "time", *filter(None, [data.end]), *value_columns(config), *config.attributes):
        if column not in sales.schema:
            raise DataError(f"The sales have no column '{column}'. {suggestion(column, sales.schema)}")
    if not sales.height:
        raise DataError("The sales have no rows. Check the export, and `data.sales`.")


def _counted(sales: Shards, name: str, config: Config) -> pl.DataFrame:
    def count(frame: pl.DataFrame) -> pl.DataFrame:
        return frame.group_by(name).agg(pl.len().cast(pl.Int64).alias("count"))

    seen = sales.gather(count, [name]).group_by(name).sum()
    return seen.with_columns(typed_time(seen[name], sales.schema["time"], config)).sort(name)


def _before(times: pl.DataFrame, early: pl.Series, as_of: datetime) -> pl.DataFrame:
    if not early.any():
        raise DataError(f"The sales have no whole period before {as_of:%Y-%m-%d %H:%M}. Name a later origin.")
    return times.filter(early)
