"""Time columns: the order of day and month, times of day, and time zones."""

import polars as pl

from . import dates
from .cells import Cells
from .column_spec import Kind
from .log import AmbiguityError

_NAIVE = pl.Datetime("us")


class Moments:
    """Types the date columns of one table, which all have day and month in the same order."""

    def __init__(self, cells: Cells) -> None:
        self.cells, self.spec = cells, cells.spec
        self._parsed: dict[str, pl.DataFrame] = {}

    def column(self, name: str, time_of_day: str | None = None) -> pl.Series:
        """Dates, naive timestamps or zone-aware timestamps, from one column or from a date and a time of day."""
        raw = self.cells.frame[name]
        if time_of_day is None and raw.dtype == pl.Date:
            return raw
        if time_of_day is None and isinstance(raw.dtype, pl.Datetime):
            stamps = raw.dt.cast_time_unit("us")
            zone = self.spec.timezone
            return stamps.dt.convert_time_zone(zone) if zone and raw.dtype.time_zone else stamps
        wall, offset = self._wall_clock(name)
        if time_of_day is not None:
            clock, offset = self._time_of_day(time_of_day)
            wall = wall.dt.truncate("1d") + clock
        if offset.null_count() < len(offset):
            return self._zoned(name, wall, offset)
        return wall.dt.date() if time_of_day is None and (wall == wall.dt.truncate("1d")).all() else wall

    def _wall_clock(self, name: str) -> tuple[pl.Series, pl.Series]:
        distinct, values = self.cells.distinct(name), self._readings(name)
        wall, other = values["day_first"], values["month_first"]
        fault = "is not a date. Write it like 2024-01-31 or 2024-01-31 14:30."
        if (ordered := wall.ne_missing(other)).any():
            order = "day first" if self._day_first else "month first"
            wall, other = (wall, other) if self._day_first else (other, wall)
            contrary = wall.is_null() & other.is_not_null()
            self.cells.reject(name, contrary, f"is not a date with the {order}. Correct it or `data.read.day_first`.")
            self.cells.note("date_order", f"Dates in '{name}' read with the {order}", name, ordered & ~contrary)
        self.cells.reject(name, wall.is_null() & other.is_null() & ~distinct.missing, fault)
        self.cells.note_missing(name, distinct.missing)
        return distinct.spread(wall), distinct.spread(values["offset"])

    def _time_of_day(self, name: str) -> tuple[pl.Series, pl.Series]:
        distinct = self.cells.distinct(name)
        values = dates.times_of_day(distinct.texts)
        self.cells.reject(name, values["clock"].is_null() & ~distinct.missing, "is not a time. Write it like 14:30.")
        self.cells.note_missing(name, distinct.missing)
        return distinct.spread(values["clock"]), distinct.spread(values["offset"])

    def _zoned(self, name: str, wall: pl.Series, offset: pl.Series) -> pl.Series:
        """Times with offsets in the stores' zone. With none set they keep their local reading, unless all are UTC."""
        zone, stated = self.spec.timezone, offset.is_not_null()
        all_stated = (stated | wall.is_null()).all()
        if zone is None:
            what = f"Times in '{name}' taken as local although they carry an offset, as `calendar.timezone` is not set"
            self.cells.log.add_rows("time_zone", what, self.cells.frame, stated, warning=True)
            return wall.dt.replace_time_zone("UTC") if all_stated and (offset == 0).all() else wall
        utc = wall - (offset * 60_000_000).cast(pl.Duration("us"))
        local = utc.dt.replace_time_zone("UTC").dt.convert_time_zone(zone)
        reading = local.dt.replace_time_zone(None)
        self.cells.log.add_rows(
            "time_zone", f"Times in '{name}' converted to {zone}", self.cells.frame, reading != wall
        )
        return local if all_stated else reading.fill_null(wall)

    def _readings(self, name: str) -> pl.DataFrame:
        if name not in self._parsed:
            self._parsed[name] = dates.readings(self.cells.distinct(name).texts, self.spec.monthly)
        return self._parsed[name]

    @property
    def _day_first(self) -> bool:
        habits = self.cells.habits
        if self.spec.settings.day_first is not None:
            return self.spec.settings.day_first
        if habits.day_first is None:
            habits.day_first = self._evident_order()
        return habits.day_first

    def _evident_order(self) -> bool:
        names = [
            name
            for name, kind in self.spec.columns.items()
            if kind in (Kind.MOMENT, Kind.DAY)
            and self.cells.frame.schema.get(name) in (pl.String, pl.Categorical, pl.Enum)
        ]
        examples: dict[bool | None, str] = {}
        for name in names:
            values = self._readings(name)
            day, month = values["day_first"], values["month_first"]
            if dates.may_be_year_first(values):
                example = self.cells.example(name, values["short_year"].is_not_null())
                raise AmbiguityError(
                    f"{example} may start with the year. If so, write years with four digits. "
                    "If it starts with the day, set `data.read.day_first` to true.",
                    "day_first",
                    True,
                )
            signs = {
                True: day.is_not_null() & month.is_null(),
                False: day.is_null() & month.is_not_null(),
                None: day != month,
            }
            for order, chosen in signs.items():
                if order not in examples and chosen.any():
                    examples[order] = self.cells.example(name, chosen)
        if (True in examples) != (False in examples):
            return True in examples
        if True in examples:
            doubt = f"{examples[True]} has the day first, but {examples[False]} has the month first"
        else:
            doubt = f"{examples[None]} could have the day or the month first, and no other date settles it"
        raise AmbiguityError(f"{doubt}. Set `data.read.day_first` to true or false.", "day_first", True)


def same_dtype(start: pl.Series, end: pl.Series) -> tuple[pl.Series, pl.Series]:
    """Two time columns in one type. Where only one has a zone, both become wall-clock times."""
    if start.dtype == end.dtype or end.null_count() == len(end):
        return start, end.cast(start.dtype)
    zones = [getattr(column.dtype, "time_zone", None) for column in (start, end)]
    if zones[0] and zones[1]:
        return start, end.dt.convert_time_zone(zones[0])
    return naive(start), naive(end)


def naive(times: pl.Series) -> pl.Series:
    return times.cast(_NAIVE) if times.dtype == pl.Date else times.dt.replace_time_zone(None)
