"""A raw table while it is being typed: its distinct texts, and the rows that turn out bad."""

from dataclasses import dataclass
from functools import cached_property

import polars as pl

from shelfcast.errors import DataError
from shelfcast.run_lengths import run_starts

from .column_spec import FILE, PROBLEM, ColumnSpec
from .habits import Habits
from .labels import are_missing, as_text, trimmed
from .log import BadRowError, Log, first_true, place, quoted


@dataclass(frozen=True)
class Distinct:
    """A column's distinct values. Each is parsed once, however many rows hold it."""

    column: pl.Series

    @cached_property
    def values(self) -> pl.Series:
        return self._runs.unique().drop_nulls()

    @cached_property
    def texts(self) -> pl.Series:
        return trimmed(as_text(self.values))

    @cached_property
    def missing(self) -> pl.Series:
        return are_missing(self.texts).fill_null(True)

    def spread(self, parsed: pl.Series) -> pl.Series:
        """One result for each distinct value, as one for each row."""
        if parsed.null_count() == len(parsed):
            return parsed.clear(len(self.column)).alias(self.column.name)
        return parsed.gather(self._positions).alias(self.column.name)

    def rows(self, chosen: pl.Series) -> pl.Series:
        """Which rows hold the chosen distinct values."""
        return self.spread(chosen).fill_null(False)

    @cached_property
    def _positions(self) -> pl.Series:
        positions = pl.int_range(len(self.values), dtype=pl.UInt32, eager=True)
        by_run = self._runs.replace_strict(self.values, positions, default=None, return_dtype=pl.UInt32)
        return by_run.gather(self._run_starts.cum_sum() - 1)

    @cached_property
    def _runs(self) -> pl.Series:
        """One value for each run of equal rows. Exports are mostly sorted, and comparing is quicker than hashing."""
        return self.column.filter(self._run_starts)

    @cached_property
    def _run_starts(self) -> pl.Series:
        return run_starts(self.column.to_frame("value"), ["value"])


class Cells:
    def __init__(
        self, frame: pl.DataFrame, spec: ColumnSpec, log: Log, keep_bad: bool = False, habits: Habits | None = None
    ) -> None:
        self.frame, self.spec, self.log, self.habits = frame, spec, log, habits or Habits()
        self.problems = pl.repeat(None, frame.height, dtype=pl.String, eager=True) if keep_bad else None
        self._distinct: dict[str, Distinct] = {}
        if PROBLEM in frame.columns and (bad := frame[PROBLEM].is_not_null()).any():
            self._record(bad, frame[PROBLEM])

    def distinct(self, name: str) -> Distinct:
        if name not in self._distinct:
            column = self.frame[name]
            try:
                is_text = column.dtype in (pl.Categorical, pl.Enum, pl.Null, pl.Binary)
                column = column.cast(pl.String) if is_text else column
            except pl.exceptions.ComputeError:
                raise self._not_plain(column) from None
            if column.dtype.is_nested() or column.dtype == pl.Object:
                raise self._not_plain(column)
            self._distinct[name] = Distinct(column)
        return self._distinct[name]

    def example(self, name: str, chosen: pl.Series) -> str:
        """Where the first of the chosen distinct values is, and how it reads."""
        index = first_true(self.distinct(name).rows(chosen))
        return f"{place(self.frame, index)}, column '{name}': {quoted(self.frame[name][index])}"

    def note(self, code: str, what: str, name: str, chosen: pl.Series, warning: bool = False) -> None:
        """Count the rows that hold the chosen distinct values."""
        if chosen.any():
            self.log.add_rows(code, what, self.frame, self.distinct(name).rows(chosen), warning)

    def note_missing(self, name: str, missing: pl.Series) -> None:
        marked = missing & (self.distinct(name).texts != "")
        self.note("missing_markers", f"Markers such as NA in '{name}' read as empty", name, marked)

    def reject(self, name: str, chosen: pl.Series, fault: str) -> None:
        """Refuse the rows that hold the chosen distinct values. `fault` follows the value, and gives the remedy."""
        if chosen.any():
            distinct = self.distinct(name)
            reasons = [
                f"{quoted(value)} in column '{name}' {fault}" if bad else None
                for value, bad in zip(distinct.values, chosen, strict=True)
            ]
            self._record(distinct.rows(chosen), distinct.spread(pl.Series(reasons, dtype=pl.String)))

    def _not_plain(self, column: pl.Series) -> DataError:
        source = self.frame[FILE][0] if self.frame.height else "The table"
        return DataError(f"{source}: column '{column.name}' holds {column.dtype}. Make it text, numbers or dates.")

    def _record(self, bad: pl.Series, reasons: pl.Series) -> None:
        if self.problems is not None:
            self.problems = self.problems.fill_null(reasons)
            return
        index, count = first_true(bad), int(bad.sum())
        others = f" {count:,} rows have this fault." if count > 1 else ""
        raise BadRowError(f"{place(self.frame, index)}: {reasons[index]}{others}")
