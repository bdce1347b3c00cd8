"""Guessing the columns that help a forecast but are not needed for one."""

from dataclasses import dataclass, field

import polars as pl

from . import words
from .keys import KeyFinder
from .kinds import is_whole
from .lines import Lines
from .words import is_id, says

_MOST_CATEGORIES = 300
_RENAMED = 1.6
"""A product's name may have up to this many spellings, on average."""


@dataclass(frozen=True)
class Attributes:
    text: str | None = None
    stockout: str | None = None
    static: list[str] = field(default_factory=list)
    planned: list[str] = field(default_factory=list)
    """Columns that change and sound as if they are decided ahead, such as promotions."""

    @property
    def columns(self) -> list[str]:
        return [*filter(None, (self.text, self.stockout)), *self.static, *self.planned]


def guess_attributes(lines: Lines, finder: KeyFinder, keys: list[str], free: list[str], kind: str) -> Attributes:
    frame, series = lines.frame, finder.series(keys)
    free = [name for name in free if frame[name].count() and name != "time" and not says(name, words.INDEX)]
    free = [name for name in free if not any(name in names for names in lines.filled.values())]
    steady = [name for name in free if finder.series([*keys, name]) == series]
    shares = (name for name in free if frame[name].dtype.is_numeric() and frame[name].is_between(0, 1).all())
    stockout = next((name for name in shares if says(name, words.STOCKOUT)), None)
    names = [name for name in free if frame[name].dtype == pl.String and not says(name, words.NOT_A_SERIES)]
    names = [name for name in names if _describes(frame[name], finder.numbers(keys), series)]
    text = _text(frame, keys, names) if keys else None
    static = [name for name in steady if name not in (stockout, text) and _is_category(frame[name], series)]
    static = [name for name in static if not _is_another_id(name, keys, finder)]
    if kind == "transactions":
        return Attributes(text, stockout, [name for name in static if not says(name, words.NOT_A_SERIES)])
    totals = [total for _, _, total in lines.measures.products]
    planned = [
        name
        for name in free
        if name not in (stockout, text, *steady, *totals) and not frame[name].dtype.is_temporal()
        if says(name, words.PROMOTION, words.PRICE) and not says(name, words.UNITS, words.SALES, words.BULK)
        if not (lines.unpivot and any(map(str.isdigit, name)))
    ]
    return Attributes(text, stockout, static, planned)


def _describes(column: pl.Series, numbers: pl.Series, series: int) -> bool:
    spellings = pl.DataFrame({"series": numbers, "name": column}).drop_nulls().n_unique()
    return spellings <= _RENAMED * series and (column.n_unique() > 1 or says(column.name, words.PRODUCT))


def _is_another_id(name: str, keys: list[str], finder: KeyFinder) -> bool:
    """Such as the barcode beside the SKU, which tells a model nothing new."""
    is_code = (is_id(name) or says(name, words.PRODUCT)) and not says(name, words.GROUPING)
    return is_code and any(finder.series([key, name]) == finder.series([name]) for key in keys)


def _text(frame: pl.DataFrame, keys: list[str], steady: list[str]) -> str | None:
    """The product's name: a column that says it is one, or a key that is made of words."""
    texts = [name for name in (*steady, *keys) if frame[name].dtype == pl.String and not says(name, words.STORE)]
    wordy = [
        name
        for name in texts
        if says(name, words.PRODUCT) and not says(name, words.GROUPING)
        if 2 * frame[name].unique().str.contains(r"^\p{L}{2}[^_0-9]*$|\p{L}{3} ").sum() > frame[name].n_unique()
    ]
    named = [name for name in texts if says(name, words.NAME) and not says(name, words.GROUPING, words.PRICE)]
    return max(named, key=lambda name: (not is_id(name), frame[name].n_unique()), default=next(iter(wordy), None))


def _is_category(column: pl.Series, series: int) -> bool:
    distinct = column.n_unique()
    if column.dtype == pl.String:
        return distinct > 1 and (distinct < series or series <= _MOST_CATEGORIES)
    is_measure = says(column.name, words.PROMOTION, words.PRICE, words.MONEY, "cost")
    return is_whole(column) and 1 < distinct <= min(_MOST_CATEGORIES, series / 2) and not is_measure
