"""Finding the dates that a sales file lacks in a table beside it: one of orders, or a calendar."""

from collections.abc import Iterator
from pathlib import Path

import polars as pl

from shelfcast.errors import DataError
from shelfcast.reading.column_spec import ColumnSpec, Kind
from shelfcast.reading.headers import fold
from shelfcast.reading.labels import as_text
from shelfcast.reading.log import Log
from shelfcast.reading.lookups import period_names
from shelfcast.reading.sources import is_hidden, is_table
from shelfcast.reading.tables import RawTable, read_table

from . import words
from .kinds import column_kind, column_names
from .words import says

_MOST_FILES, _MOST_BYTES = 20, 100_000_000
_NEARLY_ALL = 0.9


def with_dates(raw: pl.DataFrame, address: str, spec: ColumnSpec) -> tuple[str, pl.DataFrame] | None:
    """The table that has one dated row for each of the sales' orders or periods, and the sales with its columns."""
    links = [name for name in column_names(raw) if says(name, words.RECEIPT, words.CALENDAR)]
    for table, _ in _dated_tables(address, spec) if links else ():
        theirs = column_names(table.frame)
        for link in (name for name in links if name in theirs):
            ours, ids = as_text(raw[link]), as_text(table.frame[link])
            if ids.is_unique().all() and ours.is_in(ids.implode()).sum() >= _NEARLY_ALL * len(ours):
                added = table.frame.select(ids, *(name for name in theirs if name not in raw.columns))
                joined = ours.to_frame().join(added, on=link, how="left", maintain_order="left")
                return table.source, raw.hstack(joined.drop(link))
    return None


def calendar_of(headers: list[str], address: str, spec: ColumnSpec) -> tuple[str, str, dict[str, str]] | None:
    """The table that dates some headers, its column of dates, and the date of each name."""
    for table, time in _dated_tables(address, spec):
        names = period_names([table], time)
        if all(fold(header) in names for header in headers):
            return table.source, time, names
    return None


def _dated_tables(address: str, spec: ColumnSpec) -> Iterator[tuple[RawTable, str]]:
    own = Path(address)
    if "://" in address or not own.is_file():
        return
    beside = (path for path in own.parent.iterdir() if path.suffix and is_table(path.name) and not is_hidden(path.name))
    for path in sorted(path for path in beside if path != own and path.is_file())[:_MOST_FILES]:
        if path.stat().st_size > _MOST_BYTES:
            continue
        try:
            table = read_table(str(path), ColumnSpec(spec.settings, others=True), Log())
            dated = [name for name in column_names(table.frame) if column_kind(table.frame, name) is Kind.MOMENT]
        except DataError:
            continue
        if dated:
            yield table, dated[0]
