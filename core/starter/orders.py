"""Guessing which column numbers the orders, and which columns only an order's first line fills."""

import polars as pl

from shelfcast.reading.fill_down import order_numbers

from . import words
from .kinds import blank_share, is_whole
from .systems import System, present
from .timing import Timing
from .words import says

_NEARLY_ALL = 0.95


def order_column(frame: pl.DataFrame, timing: Timing, system: System) -> str | None:
    """Each order is of one day. One that no name gives away must have its lines together, at one time."""
    if known := present(system.order, frame.columns):
        return known[0]
    found, moments = {}, timing.moments
    fewest = 3 if timing.irregular else max(moments.n_unique() + 1, 3)
    for column in frame:
        name, orders = column.name, column.drop_nulls().n_unique()
        if not (column.dtype == pl.String or is_whole(column)) or orders < max(3, frame.height / 200):
            continue
        if named := says(name, words.RECEIPT) and column.dtype == pl.String and not says(name, words.CALENDAR):
            fits = blank_share(column) < 0.9 and _each_has_one(column, moments.dt.date())
        else:
            together = fewest <= orders == column.rle_id().n_unique() < _NEARLY_ALL * frame.height
            fits = together and moments.n_unique() > 2 and _each_has_one(column, moments)
        if fits:
            found[name] = (not named, orders)
    return min(found, key=found.__getitem__, default=None)


def first_line_columns(frame: pl.DataFrame, order: str) -> list[str]:
    """There are none unless some column is filled on nearly all first lines, and so shows the export's habit."""
    later = ~order_numbers(frame[order]).is_first_distinct()
    rest, firsts = frame.filter(later), frame.filter(~later)
    empty = [name for name in frame.columns if rest[name].null_count() == rest.height]
    if not rest.height or not any(blank_share(firsts[name]) < 0.2 for name in empty):
        return []
    return [name for name in empty if not frame[name].dtype.is_numeric() or not frame[name].count()]


def heads_its_rows(dates: pl.Series) -> bool:
    """Whether each date is written once, above its other rows, as in a report with merged cells."""
    given = dates.drop_nulls()
    in_order = given.is_sorted() or given.is_sorted(descending=True)
    return blank_share(dates) > 0.3 and dates[0] is not None and in_order and given.is_unique().all()


def numbers_lines(column: pl.Series, orders: pl.Series) -> bool:
    """Whether a column counts 1, 2, 3 within each order."""
    place = pl.select(pl.int_range(len(orders))).to_series() - _first_rows(order_numbers(orders)) + 1
    return bool((column.cast(pl.Float64, strict=False) == place).sum() >= _NEARLY_ALL * len(column))


def _first_rows(runs: pl.Series) -> pl.Series:
    return runs.is_first_distinct().arg_true().cast(pl.Int64).gather(runs)


def _each_has_one(ids: pl.Series, times: pl.Series) -> bool:
    pairs = pl.DataFrame({"id": ids, "time": times}).drop_nulls().unique()
    return pairs["id"].n_unique() >= _NEARLY_ALL * pairs.height > 0
