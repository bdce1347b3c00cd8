"""Guessing which rows are no sales: voided and cancelled lines, and lines of other types."""

from itertools import takewhile

import polars as pl

from shelfcast.reading.cells import Distinct
from shelfcast.reading.row_filter import ANY_VALUE, NEGATIVE, matching

from . import words
from .measures import is_money
from .systems import System, present
from .words import says, says_only

_MOST_STATUSES = 30
_NEVER_SOLD = f"{words.VOID} failed declined rejected expired abandoned draft trash deleted"
_FEWEST_REFUNDS = 3
_RETURN = "refund return retour retoure devolucion devolucao reso"
_OFFER = "quote quotation estimate angebot devis"
_NOT, _IN_PART, _ASKED = "not no non un nicht nao", "partially partial teilweise", "request requested pending"
_FLAG = "is was has line sale flag flg ind indicator yn y n kz"
_OTHER_SUBJECT = "email mail sms notification subscription loyalty membership member account coupon voucher sync review"
"""What has a status of its own, which says nothing of the sale."""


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


def refunds_by_money(frame: pl.DataFrame, units: str | None) -> dict[str, list[str]]:
    """Of till lines: those whose money is negative and whose units are not, and which would count as a second sale."""
    counted = frame[units] > 0 if units else pl.repeat(True, frame.height, eager=True)
    for column in frame:
        if column.dtype.is_numeric() and is_money(column.name) and words.is_all_known(column.name):
            negative, sales = (column < 0).sum(), (column > 0).sum()
            unsigned = (column.filter(counted) < 0).sum()
            if unsigned >= _FEWEST_REFUNDS and 2 * unsigned > negative and sales > 2 * negative:
                return {column.name: [NEGATIVE]}
    return {}


def _void_values(column: pl.Series) -> list[str]:
    name, given = column.name, column.drop_nulls().unique()
    if says(name, _OTHER_SUBJECT) or (says(name, "customer client") and not says(name, words.RECEIPT, words.VOID)):
        return []
    if column.dtype.is_numeric():
        if not len(given) or not _flags_no_sale(name):
            return []
        return ["true"] if given.is_in([0.0, 1.0]).all() else ["-1"] if given.is_in([0.0, -1.0]).all() else []
    tells_how = says(name, words.VOID) and says_only(name, words.VOID, words.TIME, "on by reason")
    if tells_how and column.null_count() > len(column) / 2:
        return [ANY_VALUE]
    if column.dtype != pl.String or len(given) > _MOST_STATUSES:
        return []
    if says(name, words.STATUS):
        never_sold = "" if says(name, _RETURN) else words.VOID if says(name, words.PRODUCT, words.VOID) else _NEVER_SOLD
        return sorted(value for value in given if _has_happened(value, never_sold))
    if says(name, words.PRODUCT) and words.words_of(name) != ("line", "item", "type"):
        return []
    marks = (words.VOID, _RETURN, _OFFER) if says(name, words.LINE_TYPE) else (words.VOID,)
    bare = (*marks, words.RECEIPT, "by customer buyer seller")
    return sorted(value for value in given if says(value, *marks) and says_only(value, *bare))


def _flags_no_sale(name: str) -> bool:
    """`Cancelled` and `Is return` do. `Free cancellation` does not, nor `Returned`, which was a sale first."""
    if says(name, words.UNITS, words.MONEY, words.COUNT, words.PRICE, _NOT, _IN_PART, _ASKED):
        return False
    plain = says_only(name, words.VOID, words.RECEIPT, words.PRODUCT, words.STATUS, _FLAG)
    is_return = says(name, _RETURN) and says(name, "is") and says_only(name, _RETURN, "is")
    return says(name, words.VOIDED) or (says(name, words.VOID) and plain) or is_return or _is_deleted(name)


def _has_happened(status: str, never_sold: str) -> bool:
    """`Cancelled, no stock` has. `Not cancelled` and `Cancellation requested` have not."""
    if not says(status, never_sold) or says(status, _IN_PART):
        return False
    before = takewhile(lambda word: not says(word, never_sold), words.words_of(status))
    return not says(" ".join(before), _NOT) and (says(status, words.VOIDED) or not says(status, _ASKED))


def _is_deleted(name: str) -> bool:
    """The line, that is. The sales of a product or a customer that was deleted still happened."""
    return says(name, "deleted") and says_only(name, "is deleted")


def _is_netted(units: pl.Series, column: pl.Series, value: str) -> bool:
    own = units.filter(matching(Distinct(column), [value]))
    return bool((own < 0).sum() > (own > 0).sum())
