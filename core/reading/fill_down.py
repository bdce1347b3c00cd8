"""Exports in which only an order's first line says what holds for the whole order."""

from collections.abc import Mapping, Sequence

import polars as pl

from .log import Log


def filled_down(frame: pl.DataFrame, columns: Mapping[str, Sequence[str]], source: str, log: Log) -> pl.DataFrame:
    """One file's rows, with the empty cells of an order's later lines filled. `columns` are by the order's column."""
    for order, names in columns.items():
        if order not in frame.columns:
            continue
        number = order_numbers(frame[order])
        for name in (name for name in names if name in frame.columns):
            given = _given(frame[name])
            frame = frame.with_columns(given).with_columns(pl.col(name).forward_fill().over(number))
            count = given.null_count() - frame[name].null_count()
            log.add("filled_down", f"Empty cells of '{name}' filled from the line above", count, source)
    return frame


def order_numbers(ids: pl.Series) -> pl.Series:
    """An order is a run of lines with one id. A line with no id belongs to the order above."""
    return _given(ids).forward_fill().rle_id()


def _given(column: pl.Series) -> pl.Series:
    return column.set((column.str.strip_chars() == "").fill_null(False), None) if column.dtype == pl.String else column
