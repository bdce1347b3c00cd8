"""Stacking the tables of several files, whose columns may differ in order and in type."""

from collections.abc import Iterable

import polars as pl

from .column_spec import FILE, NUMERIC, PROBLEM, ColumnSpec
from .labels import as_text
from .log import Log
from .numbers import THREE_DECIMALS


def stack(frames: dict[str, pl.DataFrame], spec: ColumnSpec, log: Log) -> pl.DataFrame:
    """All the files' rows, each marked with its file."""
    files = pl.Enum(list(frames))
    columns = []
    for name in dict.fromkeys(name for frame in frames.values() for name in frame.columns):
        pieces = []
        for file, frame in frames.items():
            if name in frame.columns:
                pieces.append(frame[name])
                continue
            pieces.append(pl.repeat(None, frame.height, eager=True).alias(name))
            if name != PROBLEM:
                _note_absent(name, frame.height, file, log)
        columns.append(pl.concat(same_type(pieces, spec.columns.get(name) in NUMERIC), rechunk=False))
    marks = [pl.repeat(file, frame.height, dtype=files, eager=True) for file, frame in frames.items()]
    return pl.DataFrame([*columns, pl.concat(marks, rechunk=False).alias(FILE)])


def with_absent(frame: pl.DataFrame, names: Iterable[str], log: Log) -> pl.DataFrame:
    """A stack with empty columns for those that only the files of other stacks have."""
    absent = [name for name in names if name not in (*frame.columns, PROBLEM)]
    for name in absent:
        _note_absent(name, frame.height, frame[FILE][0] if frame.height else "", log)
    return frame.with_columns(pl.lit(None).alias(name) for name in absent)


def _note_absent(name: str, rows: int, file: str, log: Log) -> None:
    log.add("absent_column", f"Rows from files that have no '{name}'", rows, file, warning=True)


def same_type(pieces: list[pl.Series], numbers: bool = True) -> list[pl.Series]:
    """Pieces of one column in one type: their own if they agree, floats if they are all numbers, and else text."""
    types = {piece.dtype for piece in pieces if piece.null_count() < len(piece)} or {pieces[0].dtype}
    if len(types) == 1:
        (common,) = types
        return [
            piece if piece.dtype == common else pl.Series(piece.name, [], common).clear(len(piece)) for piece in pieces
        ]
    if numbers and all(dtype.is_numeric() or dtype == pl.Boolean for dtype in types):
        return [piece.cast(pl.Float64) for piece in pieces]
    return [_number_as_text(piece) if numbers and piece.dtype.is_numeric() else as_text(piece) for piece in pieces]


def _number_as_text(numbers: pl.Series) -> pl.Series:
    """Written so that 1.234 cannot be taken for a thousand."""
    return as_text(numbers).str.replace(THREE_DECIMALS, "${0}0")
