"""What each column of an unknown file holds."""

import polars as pl

from shelfcast.reading import dates
from shelfcast.reading.cells import Cells
from shelfcast.reading.column_spec import FILE, PROBLEM, ROW, ColumnSpec, Kind
from shelfcast.reading.log import Log

from . import words
from .words import is_id, says, says_only

_PROBE = 2_000
_MEASURES = (words.PRICE, words.UNITS, words.COUNT, words.BULK, words.SALES, words.MONEY, words.PROMOTION, "cost")


def column_names(raw: pl.DataFrame) -> list[str]:
    return [name for name in raw.columns if name not in (FILE, ROW, PROBLEM) and not raw[name].dtype.is_nested()]


def column_kind(raw: pl.DataFrame, name: str, is_time: bool = False) -> Kind:
    """MOMENT for dates, RAW for times of day, KEY for ids, and VALUE for the rest. `is_time` is the user's word."""
    dtype = raw.schema[name]
    if dtype in (pl.Date, pl.Datetime):
        return Kind.MOMENT
    if dtype in (pl.Time, pl.Duration):
        return Kind.RAW
    column = raw[name].drop_nulls()
    probe = Cells(column.gather_every(len(column) // _PROBE + 1).to_frame(), ColumnSpec(), Log()).distinct(name)
    texts = probe.texts.filter(~probe.missing)
    plain = texts.cast(pl.Float64, strict=False).is_not_null().all()
    if mostly(texts.str.contains(r"^(1899-\S+ )?[0-9]{1,2}[:h][0-9]{2}")) or (
        says(name, words.CLOCK) and mostly(texts.str.contains(r"(?i)^[0-9]{1,2}(h| ?[ap]m)"))
    ):
        return Kind.RAW
    measures = says(name, *_MEASURES)
    timely = is_time or (says(name, words.TIME) and (not measures or says(name, "date")))
    if (timely or not (plain or is_id(name))) and mostly(dates.look_like_dates(texts, monthly=True)):
        return Kind.MOMENT
    clocked = says(name, words.CLOCK) and says_only(name, words.CLOCK, words.SALE_TIME, "of day")
    if plain and clocked and mostly(dates.times_of_day(texts)["clock"].is_not_null()):
        return Kind.RAW
    identifies = says(name, words.STORE, words.PRODUCT, words.ID, words.RECEIPT) and not measures
    is_code = is_id(name) and not says(name, words.UNITS, words.COUNT, "sold")
    return Kind.KEY if identifies or is_code or texts.str.contains("^0[0-9]+$").any() else Kind.VALUE


def mostly(marks: pl.Series) -> bool:
    return marks.sum() > 0.7 * len(marks)


def is_whole(column: pl.Series) -> bool:
    return column.dtype.is_numeric() and (column % 1 == 0).all()


def blank_share(column: pl.Series) -> float:
    return column.null_count() / max(len(column), 1)
