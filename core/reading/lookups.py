"""Lookup tables, which add columns to sales and plans."""

from dataclasses import replace

import polars as pl

from shelfcast.errors import DataError

from .column_spec import FILE, PROBLEM, ROW, TIME, ColumnSpec, Kind
from .headers import fold
from .labels import as_text, respellings
from .log import Log, UnsettledError, first_true, place, quoted
from .moments import naive
from .tables import RawTable
from .typed import time_columns, typed

_WHOLE_DATE = "[0-9]+[-/.][0-9]+[-/.][0-9]+"


def own_columns(lookup: RawTable) -> list[str]:
    return [name for name in lookup.frame.columns if name not in (FILE, ROW, PROBLEM)]


def period_names(lookups: list[RawTable], time: str) -> dict[str, str]:
    """The names that calendars give to dates: the values of any column that has a different one for each date."""
    names: dict[str, str] = {}
    for frame in (lookup.frame for lookup in lookups if time in lookup.frame.columns):
        if not frame[time].is_unique().all():
            continue
        for column in frame.drop(time, FILE, ROW):
            if (column.dtype == pl.String or column.dtype.is_integer()) and not column.has_nulls():
                labels = as_text(column)
                if labels.is_unique().all() and not labels.str.contains(_WHOLE_DATE).any():
                    names |= zip(map(fold, labels), as_text(frame[time]).fill_null(""), strict=True)
    return names


def gives_time(lookup: RawTable, columns: list[str], spec: ColumnSpec) -> bool:
    """Whether it can date the rows of a table with these columns, as a table of orders or a calendar of weeks can."""
    links = (name for name in own_columns(lookup) if name in columns and spec.columns.get(name) is Kind.RAW)
    return bool(time_columns(lookup.frame.columns, spec)) and any(links)


def join_lookup(frame: pl.DataFrame, lookup: RawTable, spec: ColumnSpec, log: Log, first: bool) -> pl.DataFrame:
    """Add the requested columns that a typed table lacks.

    At a lookup's `first` join, it is an error if it matches no row, and what was changed in reading it is noted.
    """
    theirs = [name for name in own_columns(lookup) if name not in (*spec.time, TIME)]
    supplied = [name for name in theirs if name in spec.columns and name not in frame.columns]
    if TIME not in frame.columns and time_columns(lookup.frame.columns, spec):
        if not gives_time(lookup, frame.columns, spec):
            return frame
        supplied.append(TIME)
    if not supplied:
        return frame
    table, on = _joinable(frame, lookup, theirs, supplied, spec, log if first else Log())
    if not on:
        if first:
            raise DataError(f"{lookup.source} shares no column with the sales. Name its ids as the sales do.")
        return frame
    links = frame.select(*on, FILE, ROW)
    if any(spec.columns.get(name) is Kind.RAW for name in on):
        links = typed(links, _as_links(spec, on), Log())
    links = links.select(on)
    if TIME in on:
        daily = table[TIME].dtype == pl.Date
        links = links.with_columns(links[TIME].dt.date() if daily else naive(links[TIME]))
        table = table if daily else table.with_columns(naive(table[TIME]))
    for name in on:
        if name != TIME:
            table = respell(table, links[name], log)
    table = _one_row_each(table.drop_nulls(on), on, supplied)
    joined = links.join(table.select(*on, *supplied, ROW), on=on, how="left", maintain_order="left")
    if (unmatched := joined[ROW].is_null()).any():
        example = _ids(links, on, first_true(unmatched))
        if first and unmatched.all():
            other = f", and its first row has {_ids(table, on, 0)}" if table.height else ""
            raise UnsettledError(
                f"{lookup.source} matches no row of the sales: they have {example}{other}. Write the ids alike in both."
            )
        where = f"{place(frame, first_true(unmatched))}, {example}"
        log.add("lookup_unmatched", f"Rows with no match in {lookup.source}", int(unmatched.sum()), where, True)
    return frame.hstack(joined.select(supplied))


def respell(frame: pl.DataFrame, known: pl.Series, log: Log) -> pl.DataFrame:
    """Spell a column's ids as `known` does, where a spreadsheet took the leading zeros from one of them."""
    ids = frame[known.name]
    if not (spellings := respellings(ids, known)):
        return frame
    given, proper = next(iter(spellings.items()))
    what = f"Rows whose '{known.name}' was matched in spite of its leading zeros"
    log.add("ids_respelled", what, int(ids.is_in(list(spellings)).sum()), f"{given} as {proper}")
    return frame.with_columns(ids.replace(spellings))


def _joinable(
    frame: pl.DataFrame, lookup: RawTable, theirs: list[str], supplied: list[str], spec: ColumnSpec, log: Log
) -> tuple[pl.DataFrame, list[str]]:
    """The lookup, typed, and what to join on: the shared keys and time, and other shared ids if those are too few."""
    shared = [name for name in theirs if name in frame.columns]
    on = [name for name in shared if name in spec.keys]
    on += [TIME] if time_columns(lookup.frame.columns, spec) and TIME not in supplied else []
    ids = [name for name in shared if name not in on and spec.columns[name] in (Kind.RAW, Kind.LABEL)]
    if ids and not (on and typed(lookup.frame, _as_links(spec, on), Log()).select(on).is_unique().all()):
        on += ids
    kinds = {name: spec.columns[name] for name in supplied if name != TIME} | dict(_as_links(spec, on).columns)
    return typed(lookup.frame, replace(spec, columns=kinds), log), on


def _as_links(spec: ColumnSpec, on: list[str]) -> ColumnSpec:
    """A request for the columns of a join, all as ids but for dates."""
    kinds = {name: Kind.DAY if spec.columns[name] is Kind.DAY else Kind.KEY for name in on if name != TIME}
    return replace(spec, columns=kinds | dict.fromkeys(spec.time, Kind.MOMENT))


def _one_row_each(table: pl.DataFrame, on: list[str], supplied: list[str]) -> pl.DataFrame:
    table = table.unique([*on, *supplied], keep="first", maintain_order=True)
    if (repeated := ~table.select(pl.struct(on).is_first_distinct()).to_series()).any():
        index = first_true(repeated)
        earlier = table.join(table.slice(index, 1).select(on), on=on, how="semi", maintain_order="left")
        raise DataError(
            f"{place(table, index)} gives {_ids(table, on, index)} other values than row {earlier[ROW][0]} does. "
            "A lookup needs one row for each: remove one."
        )
    return table


def _ids(frame: pl.DataFrame, on: list[str], index: int) -> str:
    return ", ".join(f"{name} {quoted(frame[name][index])}" for name in on)
