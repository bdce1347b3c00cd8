"""A first look at a sales file, with no config to say what its columns are."""

import re
from dataclasses import dataclass, field, replace

import polars as pl

from shelfcast.config.frequency import Frequency
from shelfcast.config.reading import ReadConfig
from shelfcast.errors import ConfigError, DataError
from shelfcast.reading import dates
from shelfcast.reading.cells import Cells
from shelfcast.reading.column_spec import TIME, ColumnSpec, Kind
from shelfcast.reading.labels import as_text
from shelfcast.reading.log import AmbiguityError, Log
from shelfcast.reading.period_numbers import NUMBERED
from shelfcast.reading.quarters import look_like_quarters
from shelfcast.reading.tables import read_table
from shelfcast.reading.typed import Typer, typed
from shelfcast.reading.wide import numbered_headers

from . import words
from .choices import Choices
from .date_parts import DateParts, date_parts, frequency_named
from .kinds import column_kind, column_names, mostly
from .neighbours import calendar_of, with_dates
from .words import says

ROWS = 1_000_000
_WIDE_TIME, _WIDE_VALUE = "date", "units"
_CHANGES_VALUES = ("day_first", "decimal", "period_one")
_A_MONDAY = "2024-01-01"


@dataclass
class Sample:
    address: str
    choices: Choices
    raw: pl.DataFrame = field(default_factory=pl.DataFrame)
    frame: pl.DataFrame = field(default_factory=pl.DataFrame)
    """Every column, typed by what it holds: dates or timestamps, times of day as durations, numbers, or text."""
    settings: dict[str, str | bool] = field(default_factory=dict)
    """The `data.read` settings that had to be guessed."""
    doubts: dict[str, str] = field(default_factory=dict)
    """Why, for each."""
    evident: set[str] = field(default_factory=set)
    """Those that the file as a whole settles, although no one value does."""
    wide: bool = False
    lookup: str | None = None
    """The table beside the sales that holds their dates."""
    parts: DateParts | None = None
    """Where the time is, if no column holds dates. The first of these columns holds the whole date in `frame`."""

    @property
    def undecided(self) -> list[str]:
        """The guessed settings that would change dates or numbers unseen if wrong. Only the user may set those."""
        return [setting for setting in self.settings if setting in _CHANGES_VALUES and setting not in self.evident]

    @property
    def is_whole(self) -> bool:
        return self.raw.height < ROWS


def read_sample(address: str, choices: Choices) -> Sample:
    sample = Sample(address, choices)
    while True:
        try:
            return _read(replace(sample))
        except AmbiguityError as doubt:
            if doubt.setting in sample.settings:
                raise
            sample.settings[doubt.setting], sample.doubts[doubt.setting] = doubt.guess, str(doubt)


def _read(sample: Sample) -> Sample:
    spec = ColumnSpec(time=(_WIDE_TIME,), monthly=True, others=True, wide_value=_WIDE_VALUE, sample=ROWS)
    kinds = _load(sample, spec)
    if not any(kind is Kind.MOMENT and not says(name, words.OTHER_TIME) for name, kind in kinds.items()):
        kinds = _find_dates(sample, spec, kinds)
    sample.choices = chosen = sample.choices.among(list(kinds))
    kinds |= {name: column_kind(sample.raw, name, is_time=True) for name in chosen.time or () if not sample.wide}
    kinds |= dict.fromkeys(chosen.keys or (), Kind.KEY)
    kinds |= dict.fromkeys(filter(None, (chosen.target, chosen.price)), Kind.NUMBER)
    if chosen.time and kinds[chosen.time[0]] is not Kind.MOMENT:
        if not (parts := date_parts(sample.raw, list(chosen.time))):
            raise ConfigError(f"--time: '{chosen.time[0]}' holds no dates, years or period numbers. Name another.")
        sample.parts = parts
    elif chosen.time:
        sample.parts = None
    if sample.parts and sample.parts.numbered:
        _doubt_period_one(sample, f"'{sample.parts.columns[0]}' numbers the periods")
    if "day_first" in sample.settings:
        _weigh_date_orders(sample, [name for name, kind in kinds.items() if kind is Kind.MOMENT])

    spec = _settled(spec, sample)
    typer = Typer(Cells(sample.raw, replace(spec, columns=kinds), Log(), keep_bad=True))
    sample.frame = pl.DataFrame([_typed(typer, name, kind) for name, kind in kinds.items()])
    if parts := sample.parts:
        period = Frequency.parse(parts.frequency)
        spec = replace(spec, time=parts.columns, period=period, monthly=bool(period.months))
        sample.frame = sample.frame.with_columns(typed(sample.raw, spec, Log(), True)[TIME].alias(parts.columns[0]))
    return sample


def _settled(spec: ColumnSpec, sample: Sample) -> ColumnSpec:
    return replace(spec, settings=ReadConfig.model_validate(sample.settings))


def _load(sample: Sample, spec: ColumnSpec) -> dict[str, Kind]:
    log = Log()
    sample.raw = read_table(sample.address, _settled(spec, sample), log).frame
    sample.wide, names = any(note.code == "wide" for note in log.notes), column_names(sample.raw)
    if sample.raw.is_empty():
        raise DataError(f"{sample.address} has no rows. Export it again with sales in it.")
    numbers = pl.Series(names, dtype=pl.String).cast(pl.Float64, strict=False)
    if mostly(numbers.is_not_null()) and not (len(names) > 3 and (numbers.drop_nulls().diff() == 1).all()):
        raise DataError(f"{sample.address} has no header row. Add a first row that names its columns.")
    return {name: column_kind(sample.raw, name) for name in names}


def _find_dates(sample: Sample, spec: ColumnSpec, kinds: dict[str, Kind]) -> dict[str, Kind]:
    """In parts, in a table beside the sales, or as quarters or numbers in a column or in the header."""
    if look_like_quarters(pl.Series(list(kinds))).sum() > max(2, len(kinds) / 3):
        return _load(sample, replace(spec, period=Frequency.parse("1q")))
    parts, headers = date_parts(sample.raw, list(kinds)), numbered_headers(list(kinds))
    if (not parts or parts.numbered) and (found := with_dates(sample.raw, sample.address, _settled(spec, sample))):
        sample.lookup, sample.raw = found
        return {name: column_kind(sample.raw, name) for name in column_names(sample.raw)}
    if Kind.MOMENT in kinds.values() and (not parts or parts.numbered):
        return kinds
    if parts or sample.choices.time:
        sample.parts = parts
        return kinds
    if len(headers) > 2 and (calendar := calendar_of(headers, sample.address, _settled(spec, sample))):
        sample.lookup, time, names = calendar
        return _load(sample, replace(spec, time=(time,), period_names=names))
    if len(headers := [name for name in kinds if re.match(NUMBERED, name)]) > 2:
        _doubt_period_one(sample, f"'{headers[0]}' to '{headers[-1]}' look like numbered periods")
        return _load(sample, replace(spec, period=Frequency.parse(frequency_named(headers[0]))))
    raise DataError(
        f"No column of {sample.address} holds dates. Its columns are {', '.join(list(kinds)[:30])}. Name the time "
        "with --time, put the table of orders or the calendar that has the dates in the same folder, or add a column."
    )


def _doubt_period_one(sample: Sample, sign: str) -> None:
    sample.settings["period_one"] = _A_MONDAY
    sample.doubts["period_one"] = f"{sign}. Set `data.read.period_one` to the date on which number 1 starts."


def _weigh_date_orders(sample: Sample, names: list[str]) -> None:
    """Monthly dates never pass the 12th. Read in the wrong order, they are a few days in each January."""
    texts = pl.concat(
        [as_text(sample.raw[name].drop_nulls().unique()).alias("") for name in names] or [pl.Series([""])]
    )
    readings = dates.readings(texts.str.strip_chars(), monthly=True)
    day_first, month_first = (readings[order].drop_nulls().dt.date() for order in ("day_first", "month_first"))
    if len(day_first) != len(month_first):
        sample.settings["day_first"] = len(day_first) > len(month_first)
        return
    gaps = [days.unique().sort().diff().dt.total_days().drop_nulls().to_numpy() for days in (day_first, month_first)]
    if min(map(len, gaps)) and not dates.may_be_year_first(readings):
        by_day, by_month = (each.max() / each.min() for each in gaps)
        if min(by_day, by_month) < 1.2 and max(by_day, by_month) > 100:
            sample.settings["day_first"] = bool(by_day < by_month)
            sample.evident.add("day_first")


def _typed(typer: Typer, name: str, kind: Kind) -> pl.Series:
    if kind is Kind.RAW:
        distinct = typer.cells.distinct(name)
        return distinct.spread(dates.times_of_day(distinct.texts)["clock"])
    return typer.column(name, kind)
