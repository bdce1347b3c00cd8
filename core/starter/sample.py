"""A first look at a sales file, with no config to say what its columns are."""

from dataclasses import dataclass, field, replace

import polars as pl

from shelfcast.config.reading import ReadConfig
from shelfcast.errors import DataError
from shelfcast.reading import dates
from shelfcast.reading.cells import Cells
from shelfcast.reading.column_spec import FILE, PROBLEM, ROW, ColumnSpec, Kind
from shelfcast.reading.log import AmbiguityError, Log
from shelfcast.reading.tables import read_table
from shelfcast.reading.typed import Typer
from shelfcast.reading.wide import numbered_headers

from . import words
from .words import says

_ROWS = 1_000_000
_PROBE = 2_000
_WIDE_TIME, _WIDE_VALUE = "date", "units"
_CHANGES_VALUES = ("day_first", "decimal")


@dataclass
class Sample:
    address: str
    frame: pl.DataFrame = field(default_factory=pl.DataFrame)
    """Every column, typed by what it holds: dates or timestamps, times of day as durations, numbers, or text."""
    settings: dict[str, str | bool] = field(default_factory=dict)
    """The `data.read` settings that had to be guessed."""
    doubts: dict[str, str] = field(default_factory=dict)
    """Why, for each."""
    wide: bool = False

    @property
    def undecided(self) -> list[str]:
        """The guessed settings that would change dates or numbers unseen if wrong. Only the user may set those."""
        return [setting for setting in self.settings if setting in _CHANGES_VALUES]


def read_sample(address: str) -> Sample:
    sample = Sample(address)
    while True:
        try:
            return _read(sample)
        except AmbiguityError as doubt:
            if doubt.setting in sample.settings:
                raise
            sample.settings[doubt.setting], sample.doubts[doubt.setting] = doubt.guess, str(doubt)


def _read(sample: Sample) -> Sample:
    log = Log()
    spec = ColumnSpec(
        ReadConfig.model_validate(sample.settings),
        time=(_WIDE_TIME,),
        monthly=True,
        others=True,
        wide_value=_WIDE_VALUE,
        sample=_ROWS,
    )
    raw = read_table(sample.address, spec, log).frame
    names = [name for name in raw.columns if name not in (FILE, ROW, PROBLEM) and not raw[name].dtype.is_nested()]
    if raw.is_empty():
        raise DataError(f"{sample.address} has no rows. Export it again with sales in it.")
    if _mostly(pl.Series(names, dtype=pl.String).cast(pl.Float64, strict=False).is_not_null()):
        raise DataError(f"{sample.address} has no header row. Add a first row that names its columns.")

    kinds = {name: _kind(Cells(raw.select(name, FILE, ROW), spec, Log()), name) for name in names}
    if Kind.MOMENT not in kinds.values():
        raise _no_dates(sample.address, names)
    typer = Typer(Cells(raw, replace(spec, columns=kinds), Log(), keep_bad=True))
    frame = pl.DataFrame([_typed(typer, name, kind) for name, kind in kinds.items()])
    return replace(sample, frame=frame, wide=any(note.code == "wide" for note in log.notes))


def _kind(cells: Cells, name: str) -> Kind:
    """MOMENT for dates, RAW for times of day, KEY for ids, and VALUE for the rest."""
    dtype = cells.frame.schema[name]
    if dtype in (pl.Date, pl.Datetime):
        return Kind.MOMENT
    if dtype in (pl.Time, pl.Duration):
        return Kind.RAW
    column = cells.frame[name].drop_nulls()
    probe = Cells(column.gather_every(len(column) // _PROBE + 1).to_frame(), cells.spec, Log()).distinct(name)
    texts = probe.texts.filter(~probe.missing)
    plain = texts.cast(pl.Float64, strict=False).is_not_null().all()
    if not plain and says(name, words.CLOCK) and _mostly(texts.str.contains(r"^(1899-\S+ )?[0-9]{1,2}[:h]")):
        return Kind.RAW
    if (not plain or says(name, words.TIME)) and _mostly(dates.look_like_dates(texts, monthly=True)):
        return Kind.MOMENT
    if plain and says(name, words.CLOCK) and _mostly(dates.times_of_day(texts)["clock"].is_not_null()):
        return Kind.RAW
    identifies = says(name, f"{words.STORE} {words.PRODUCT} {words.ID} {words.RECEIPT}")
    measures = says(name, f"{words.PRICE} {words.UNITS} {words.SALES} {words.MONEY} {words.PROMOTION} count")
    return Kind.KEY if (identifies and not measures) or texts.str.contains("^0[0-9]+$").any() else Kind.VALUE


def _typed(typer: Typer, name: str, kind: Kind) -> pl.Series:
    if kind is Kind.RAW:
        distinct = typer.cells.distinct(name)
        return distinct.spread(dates.times_of_day(distinct.texts)["clock"])
    return typer.column(name, kind)


def _mostly(marks: pl.Series) -> bool:
    return marks.sum() > 0.7 * len(marks)


def _no_dates(address: str, names: list[str]) -> DataError:
    if len(periods := numbered_headers(names)) > 2:
        return DataError(
            f"{address} has no dates. If '{periods[0]}' to '{periods[-1]}' are periods, put their dates in the header, "
            "or write a config whose `data.lookups` has a table that lists those names beside their dates."
        )
    return DataError(f"No column of {address} holds dates. Its columns are {', '.join(names[:30])}. Add one.")
