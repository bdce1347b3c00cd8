"""Labels that another program's CSV reader took for numbers, flags or gaps, as MLflow's server does."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress

import polars as pl

from shelfcast.errors import DataError

from .labels import as_text

_READ_AS_GAPS = {"NA", "N/A", "n/a", "None", "NaN", "nan"}
"""By pandas, though each may be an id."""


def restore_labels(column: pl.Series, known: Sequence[str], key: bool) -> pl.Series:
    """Spell each value as the known label that reads as it: 40 as `0040`, 1.1 as `1.10`.

    A new id is padded with zeros if all the known ones are padded to one width. An empty key is `NA`, if that is known.
    """
    if column.dtype.is_integer() or column.dtype.is_float() or column.dtype == pl.Boolean:
        column = _spelt(column, known)
    gaps = _READ_AS_GAPS.intersection(known)
    if key and len(gaps) == 1 and column.has_nulls() and not (texts := as_text(column)).is_in(list(gaps)).any():
        return texts.fill_null(gaps.pop())
    return column


def _spelt(column: pl.Series, known: Sequence[str]) -> pl.Series:
    by_value = defaultdict(list)
    for label in known:
        by_value[_value(label, column.dtype)].append(label)
    values, width = column.drop_nulls().unique(), _padded_width(known)
    spellings = {}
    for value, text in zip(values, as_text(values), strict=True):
        if len(labels := by_value.get(value, [])) > 1:
            raise DataError(
                f"`{column.name}` came as {text}, which may be {' or '.join(map(repr, labels))}. Send it as text, in "
                "JSON or Parquet: a CSV request loses the difference."
            )
        if text is not None:
            spellings[text] = labels[0] if labels else text.zfill(width if text.isdigit() else 0)
    return as_text(column).replace(spellings)


def _value(label: str, dtype: pl.DataType) -> float | None:
    if dtype == pl.Boolean:
        return {"true": True, "false": False}.get(label.lower())
    with suppress(ValueError):
        if label.isascii() and "_" not in label:  # Python alone reads 1_0 as a number
            return int(label) if dtype.is_integer() else float(label)
    return None


def _padded_width(known: Sequence[str]) -> int:
    widths = {len(label) for label in known if label.isdigit()}
    return widths.pop() if len(widths) == 1 and any(label.startswith("0") for label in known) else 0
