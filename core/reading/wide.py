"""Files with one column per period, or per product."""

import re

import polars as pl

from shelfcast.errors import DataError

from .column_spec import ColumnSpec
from .dates import look_like_dates, readings
from .headers import Part, fold, match, missing_column
from .log import Log, quoted
from .merge import same_type
from .period_numbers import numbered_dates
from .quarters import quarter_starts


def period_columns(part: Part, taken: set[int], spec: ColumnSpec) -> dict[int, str]:
    """The position of each column that is a period, with its date as text. There are none in a long file."""
    named = [spec.period_names.get(fold(header), header) for header in part.headers]
    if spec.settings.period_one and spec.period:
        texts = pl.Series(named, dtype=pl.String).str.strip_chars()
        named = numbered_dates(texts, spec).fill_null(texts).to_list()
    if spec.period and spec.period.quarterly:
        named = _with_quarters_dated(pl.Series(named, dtype=pl.String), spec)
    are_dates = look_like_dates(pl.Series(named, dtype=pl.String), spec.monthly)
    return {position: text for position, text in enumerate(named) if are_dates[position] and position not in taken}


def _with_quarters_dated(headers: pl.Series, spec: ColumnSpec) -> list[str]:
    """A quarter whose months have columns of their own is a subtotal, and gets no date."""
    dated = readings(headers.str.strip_chars(), spec.monthly)["day_first"].drop_nulls()
    months = set(dated.dt.to_string("%Y-%m-01"))
    pairs = zip(headers, quarter_starts(headers, spec), strict=True)
    return [header if start is None or start in months else start for header, start in pairs]


def lengthen(part: Part, kept: list[pl.Expr], periods: dict[int, str], spec: ColumnSpec, log: Log) -> pl.DataFrame:
    """One row for each row and period, with the columns in `kept` repeated."""
    assert spec.wide_value is not None
    _refuse_unread_periods(part, periods, spec)
    body = part.body.collect()
    values = pl.concat(same_type([body[str(position)] for position in periods]))
    times = pl.Series(list(periods.values())).gather(pl.int_range(len(values), eager=True) // max(body.height, 1))
    log.add("wide", f"Columns read as periods of '{spec.wide_value}'", len(periods), part.name)
    repeated = pl.concat([body.select(kept)] * len(periods), rechunk=True)
    return repeated.with_columns(times.alias(spec.time[0]), values.alias(spec.wide_value))


def unpivoted(part: Part, kept: list[pl.Expr], spec: ColumnSpec, log: Log) -> pl.DataFrame:
    """One row for each cell of the products' columns. An empty cell is a row that is not there."""
    assert spec.wide_value is not None
    found, body = match(part, spec.unpivot), part.body.collect()
    if not found:
        raise missing_column(part.name, spec.unpivot[0], part.headers)
    for name in spec.unpivot:
        log.add("absent_column", f"Files that have no '{name}'", name not in found, part.name, warning=True)
    values = pl.concat(same_type([body[str(position)] for position in found.values()]))
    products = pl.Series(list(found)).gather(pl.int_range(len(values), eager=True) // max(body.height, 1))
    log.add("unpivoted", f"Columns read as values of '{spec.keys[-1]}'", len(found), part.name)
    log.add("empty_cells", f"Empty cells of '{spec.wide_value}', read as no row", values.null_count(), part.name)
    taken = {*found.values(), *match(part, spec.columns).values()}
    for position, header in enumerate(part.headers):
        log.add("other_columns", "Columns not read", position not in taken, f"{part.name}, {quoted(header)}")
    repeated = pl.concat([body.select(kept)] * len(found), rechunk=True)
    rows = repeated.with_columns(products.alias(spec.keys[-1]), values.alias(spec.wide_value))
    return rows.drop_nulls(spec.wide_value)


def numbered_headers(headers: list[str]) -> list[str]:
    """The longest family of headers that differ only in their numbers, such as `d_1` and `d_2`."""
    families: dict[str, list[str]] = {}
    for header in headers:
        if re.search(r"\d", header):
            families.setdefault(_shape(header), []).append(header)
    return max(families.values(), key=len, default=[])


def _refuse_unread_periods(part: Part, periods: dict[int, str], spec: ColumnSpec) -> None:
    """A header that is shaped like the periods' own and has no date would lose a period without a word."""
    shapes = {_shape(part.headers[position]) for position in periods}
    for position, header in enumerate(part.headers):
        if position not in periods and _shape(header) in shapes:
            remedy = "Add it to the calendar in `data.lookups`." if spec.period_names else "Correct it."
            raise DataError(f"{part.name}: the header {quoted(header)} is not a date, as the others are. {remedy}")


def _shape(header: str) -> str:
    return re.sub(r"\d+", "0", fold(header))
