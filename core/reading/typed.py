"""From raw columns to ids, numbers and times."""

import math

import polars as pl

from shelfcast.errors import DataError

from . import numbers
from .cells import Cells
from .column_spec import FILE, NUMERIC, PROBLEM, ROW, TIME, ColumnSpec, Kind
from .habits import Habits
from .labels import ROUNDED_ID, as_text, parse_labels, skeleton
from .log import AmbiguityError, Log
from .moments import Moments
from .period_numbers import as_dates

_FIT_FLOAT32 = (pl.Boolean, pl.Int8, pl.UInt8, pl.Int16, pl.UInt16, pl.Float32)


def typed(
    frame: pl.DataFrame, spec: ColumnSpec, log: Log, keep_bad: bool = False, habits: Habits | None = None
) -> pl.DataFrame:
    """The requested columns that a raw table has, with its time in one column. `keep_bad` adds PROBLEM."""
    cells = Cells(frame, spec, log, keep_bad, habits)
    time = time_columns(frame.columns, spec)
    if time and (written := as_dates(cells, time)) is not None:
        cells = Cells(frame.with_columns(written.alias(time[0])), spec, log, keep_bad, habits)
        time = time if len(time) == 2 and spec.period and spec.period.sub_daily else time[:1]
    elif len(time) > 2:
        if frame[time[0]].count():
            raise DataError(f"'{time[0]}' holds no years. Three columns in `data.time` are a year, a month and a day.")
        time = time[:1]
    typer = Typer(cells)
    columns = [
        typer.column(name, kind)
        for name, kind in spec.columns.items()
        if name in frame.columns and name not in (*spec.time, TIME)
    ]
    if time:
        columns.append(typer.moments.column(*time).alias(TIME))
    problems = [] if cells.problems is None else [cells.problems.alias(PROBLEM)]
    return pl.DataFrame([*columns, frame[FILE], frame[ROW], *problems])


def time_columns(present: list[str], spec: ColumnSpec) -> tuple[str, ...]:
    """Where a table keeps its time: in the configured columns, in `time`, or in the date without its time of day."""
    choices = (spec.time, (TIME,), spec.time[:1])
    return next((names for names in choices if names and all(name in present for name in names)), ())


class Typer:
    def __init__(self, cells: Cells) -> None:
        self.cells, self.spec = cells, cells.spec
        self.moments = Moments(cells)
        self._parsed: dict[str, pl.DataFrame] = {}

    def column(self, name: str, kind: Kind) -> pl.Series:
        if kind is Kind.RAW:
            return self.cells.frame[name]
        if kind is Kind.MOMENT:
            return self.moments.column(name)
        if kind is Kind.DAY:
            return self.moments.column(name).dt.date().cast(pl.String)
        if kind is Kind.COUNT:
            return as_text(self._numbers(name, kind))
        if kind in NUMERIC and (kind is not Kind.VALUE or self.holds_numbers(name)):
            return self._numbers(name, kind)
        return self._labels(name, kind is Kind.KEY)

    def holds_numbers(self, name: str) -> bool:
        """Whether most distinct values are numbers or flags. The rest are then mistakes, not categories."""
        settled = self.cells.habits.holds_numbers
        if name not in settled and (evident := self._evidently_numbers(name)) is not None:
            settled[name] = evident
        return settled.get(name, True)

    def _evidently_numbers(self, name: str) -> bool | None:
        """None for a column with no value."""
        column = self.cells.frame[name]
        if column.dtype.is_numeric() or column.dtype == pl.Boolean:
            return True if column.count() else None
        distinct = self.cells.distinct(name)
        flags = numbers.parse_flags(distinct.texts).is_not_null()
        plain = numbers.with_decimal_mark(self._readings(name), ".").is_not_null()
        if (distinct.texts.str.to_lowercase() == "none").any() and not (flags | plain).any():
            return False
        return None if distinct.missing.all() else bool(2 * (flags | plain).sum() > (~distinct.missing).sum())

    def _labels(self, name: str, key: bool) -> pl.Series:
        distinct = self.cells.distinct(name)
        if distinct.column.dtype.is_integer():
            as_they_are = name in self.spec.integer_ids
            return distinct.column if as_they_are else distinct.spread(distinct.values.cast(pl.String))
        labels = parse_labels(distinct.texts, key)
        if distinct.column.dtype != pl.String:
            return distinct.spread(labels)
        if key:
            rounded = labels.str.contains(ROUNDED_ID)
            fault = "is an id that a spreadsheet has rounded. Export the column again as text."
            self.cells.reject(name, rounded, fault)
            labels = labels.set(rounded.fill_null(False), None)
            self._note_twins(name, labels)
        if labels.equals(distinct.values):
            return distinct.column
        self.cells.note_missing(name, labels.is_null() & ~distinct.texts.str.contains(ROUNDED_ID))
        what = f"Values in '{name}' cleared of stray spaces or spreadsheet marks"
        self.cells.note("trimmed", what, name, labels != distinct.values)
        return distinct.spread(labels)

    def _note_twins(self, name: str, ids: pl.Series) -> None:
        """Ids that a spreadsheet or a typist may have split in two are kept apart, but not without a word."""
        plain = skeleton(pl.col("id"))
        twins = ids.to_frame("id").select(pl.col("id").n_unique().over(plain) > 1).to_series()
        what = (
            f"Rows whose '{name}' differs from another only in letter case, leading zeros, width or punctuation, "
            "and is kept apart"
        )
        self.cells.note("similar_ids", what, name, twins, warning=True)

    def _numbers(self, name: str, kind: Kind) -> pl.Series:
        raw = self.cells.frame[name]
        if raw.dtype.is_numeric() or raw.dtype == pl.Boolean:
            small = raw.dtype == pl.Float32 or (raw.dtype in _FIT_FLOAT32 and kind is not Kind.NUMBER)
            return self._finite(raw.cast(pl.Float32 if small else pl.Float64))
        distinct, values = self.cells.distinct(name), self._readings(name)
        parsed = numbers.with_decimal_mark(values, self._decimal_mark(name))
        if kind in (Kind.SHARE, Kind.VALUE):
            parsed = parsed.fill_null(numbers.parse_flags(distinct.texts))
        fault = "is not a number. Correct it, or leave it empty if it is unknown."
        if kind is Kind.VALUE:
            fault += " If the column holds categories, list it in `data.read.categories`."
        self.cells.reject(name, parsed.is_null() & ~distinct.missing, fault)
        self.cells.note_missing(name, distinct.missing)
        percent = distinct.texts.str.contains("%", literal=True) & parsed.is_not_null()
        dressed = parsed.is_not_null() & parsed.ne_missing(distinct.texts.cast(pl.Float64, strict=False))
        self.cells.note("percentages", f"Percentages in '{name}' read as shares, 15% as 0.15", name, percent)
        what = f"Values in '{name}' with separators, signs or words read as plain numbers"
        self.cells.note("number_format", what, name, dressed & ~percent)
        return distinct.spread(parsed)

    def _finite(self, column: pl.Series) -> pl.Series:
        if math.isfinite(column.sum()):
            return column
        if column.is_infinite().any():
            infinite = self.cells.distinct(column.name).values.is_infinite()
            self.cells.reject(column.name, infinite, "is not a finite number. Correct it, or leave it empty.")
        return column.set(~column.is_finite().fill_null(True), None)

    def _readings(self, name: str) -> pl.DataFrame:
        if name not in self._parsed:
            self._parsed[name] = numbers.readings(self.cells.distinct(name).texts)
        return self._parsed[name]

    def _decimal_mark(self, name: str) -> str:
        """What 1,234 means in a column: by the setting, else by its other values, else by the other columns."""
        ambiguous, seen = numbers.are_ambiguous(self._readings(name)), self.cells.habits.decimal_marks
        seen[name] = sorted({*seen.get(name, ()), *numbers.evident_marks(self._readings(name))})
        if self.spec.settings.decimal or not ambiguous.any():
            return self.spec.settings.decimal or "."
        beside = (
            numbers.evident_marks(self._readings(other))
            for other, kind in self.spec.columns.items()
            if kind in NUMERIC and self.cells.frame.schema.get(other) == pl.String and self.holds_numbers(other)
        )
        marks = set(seen[name]) or set[str]().union(*beside, *seen.values())
        if len(marks) == 1:
            return marks.pop()
        raise AmbiguityError(
            f"{self.cells.example(name, ambiguous)} could have a decimal mark or a thousands separator, and the "
            'other numbers do not settle it. Set `data.read.decimal` to "." or ",".',
            "decimal",
            ".",
        )
