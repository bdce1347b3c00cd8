"""Guessing which rows are no sales: voided and cancelled lines, and lines of other types."""

import polars as pl

from shelfcast.reading.cells import Distinct
from shelfcast.reading.row_filter import ANY_VALUE, matching

from . import words
from .systems import System, present
from .words import says, says_only

_MOST_STATUSES = 30
_NEVER_SOLD = f"{words.VOID} failed declined rejected expired abandoned draft trash deleted"
_NO_SALE = "refund return"
_NOT_YET = "not no non un partially partial request requested"


def exclusions(frame: pl.DataFrame, units: str | None, system: System) -> dict[str, list[str]]:
    """A refunded order was still demand, and stays. So does a line that takes its units back by their sign."""
    rules = {}
    for name, types in system.sale_lines.items():
        for header in present([name], frame.columns):
            seen = frame[header].drop_nulls().unique().sort().cast(pl.String).to_list()
            if present(types, seen) and (others := [value for value in seen if not present(types, [value])]):
                rules[header] = others
    for column in frame:
        if column.name not in rules and column.name != units:
            values = _void_values(column)
            if units:
                values = [value for value in values if not _is_netted(frame[units], column, value)]
            if values and not matching(Distinct(column), values).all():
                rules[column.name] = values
    return rules


def _void_values(column: pl.Series) -> list[str]:
    name, given = column.name, column.drop_nulls().unique()
    if (says(name, words.VOID) or _is_deleted(name)) and not says(
        name, words.UNITS, words.MONEY, words.COUNT, words.PRICE, _NOT_YET
    ):
        if column.dtype.is_numeric() and len(given):
            return ["true"] if given.is_in([0.0, 1.0]).all() else []
        if column.null_count() > len(column) / 2 and says_only(name, words.VOID, words.TIME, "on"):
            return [ANY_VALUE]
    if column.dtype != pl.String or len(given) > _MOST_STATUSES or says(name, words.PRODUCT) > says(name, words.STATUS):
        return []
    if says(name, words.STATUS):
        never_sold = words.VOID if says(name, words.PRODUCT) else _NEVER_SOLD
        return sorted(value for value in given if says(value, never_sold) and not says(value, _NOT_YET))
    marks = (words.VOID, _NO_SALE) if says(name, words.LINE_TYPE) else (words.VOID,)
    return sorted(value for value in given if says(value, *marks) and says_only(value, *marks, words.RECEIPT))


def _is_deleted(name: str) -> bool:
    """The line, that is. The sales of a product or a customer that was deleted still happened."""
    return says(name, "deleted") and says_only(name, "is deleted")


def _is_netted(units: pl.Series, column: pl.Series, value: str) -> bool:
    own = units.filter(matching(Distinct(column), [value]))
    return bool((own < 0).sum() > (own > 0).sum())
