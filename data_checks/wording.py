"""Counts and example rows, as they appear in a check's message."""

from collections.abc import Sequence

import polars as pl

from shelfcast.data.ingest import FILE, PROBLEM, ROW

EXAMPLES = 5
_LONGEST_VALUE = 60


def counted(count: float, noun: str) -> str:
    return f"{count:,.0f} {noun}{'' if count == 1 or noun == 'series' else 's'}"


def listing(values: Sequence[object]) -> str:
    more = f" and {len(values) - EXAMPLES:,} more" if len(values) > EXAMPLES else ""
    return ", ".join(map(_shown, values[:EXAMPLES])) + more


def with_examples(fault: str, rows: pl.DataFrame | pl.LazyFrame, remedy: str) -> str:
    """What is wrong and its remedy, then the first few rows, one a line."""
    lines = [f"  {_row(row)}" for row in rows.lazy().head(EXAMPLES).collect().iter_rows(named=True)]
    return "\n".join([f"{fault} {remedy}", *lines])


def _row(row: dict[str, object]) -> str:
    place = f"{row.pop(FILE)}, row {row.pop(ROW)}: " if FILE in row else ""
    problem = row.pop(PROBLEM, None)
    values = ", ".join(f"{column}={_shown(value)}" for column, value in row.items())
    return f"{place}{values}" + (f" ({problem})" if problem else "")


def _shown(value: object) -> str:
    if value is None:
        return "(empty)"
    if isinstance(value, str):
        return repr(value if len(value) <= _LONGEST_VALUE else value[:_LONGEST_VALUE] + "…")
    return f"{value:g}" if isinstance(value, float) else str(value)
