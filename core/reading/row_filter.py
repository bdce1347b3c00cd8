"""Leaving out the rows that are no sales, such as voided lines."""

from collections.abc import Mapping, Sequence

import polars as pl

from .cells import Cells, Distinct
from .column_spec import ColumnSpec
from .labels import parse_labels
from .log import Log, quoted
from .numbers import parse_flags

ANY_VALUE, EMPTY, NEGATIVE = "*", "", "<0"
_BELOW_ZERO = r"^[^0-9]*[-\u2212(][^1-9]*[1-9]|[1-9][^-]*-[^0-9]*$"
"""With a sign before or after it, or in brackets. That takes no knowledge of the decimal mark."""


def without_excluded(frame: pl.DataFrame, rules: Mapping[str, Sequence[str]], log: Log) -> pl.DataFrame:
    """A row that several rules leave out is counted under the first."""
    for name, values in rules.items():
        rows = matching(Cells(frame, ColumnSpec(), Log(), keep_bad=True).distinct(name), values)
        log.add_rows("excluded", f"Rows left out because {in_words(name, values)}", frame, rows)
        frame = frame.filter(~rows)
    return frame


def matching(column: Distinct, values: Sequence[str]) -> pl.Series:
    """The rows that hold one of the values, in any letter case. `true` is any way to say yes."""
    wanted = parse_labels(pl.Series(values, dtype=pl.String).str.strip_chars(), key=True).str.to_lowercase()
    labels = parse_labels(column.texts, key=True).str.to_lowercase()
    chosen = labels.is_in(wanted.drop_nulls().implode()).fill_null(False)
    if "true" in wanted:
        chosen |= ((parse_flags(labels) == 1) | (labels == "1")).fill_null(False)
    if NEGATIVE in values:
        chosen |= column.texts.str.contains(_BELOW_ZERO).fill_null(False)
    if ANY_VALUE in values:
        chosen |= ~column.missing
    rows = column.rows(chosen)
    return rows | ~column.rows(labels.is_not_null()) if EMPTY in values else rows


def in_words(name: str, values: Sequence[str]) -> str:
    special = {ANY_VALUE: "filled in", EMPTY: "empty", NEGATIVE: "negative"}
    return f"'{name}' is {' or '.join(special.get(value) or quoted(value) for value in values)}"
