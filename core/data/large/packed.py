"""A batch of rows, compressed in memory in such a way that the rows of a few series can be read alone."""

import io
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import polars as pl
from numpy.typing import NDArray

from shelfcast.bounded import ranges

SERIES = "_series"
"""UInt32: the row of `Grid.series` that a cell belongs to."""
LENGTH = "_length"
_WORTH_A_SLICE = 500
_ROWS_IN_A_BLOCK = 1 << 16
"""The fewest rows that can be unpacked alone."""


@dataclass(frozen=True)
class RunLengths:
    """Rows whose labels, the columns that seldom change within a series, are held once for each run of equal ones."""

    labels: pl.DataFrame
    """With each run's `LENGTH`."""
    values: pl.DataFrame

    @classmethod
    def of(cls, frame: pl.DataFrame, labels: Sequence[str]) -> Self:
        starts = run_starts(frame, labels).arg_true()
        lengths = pl.Series(LENGTH, np.diff(starts.to_numpy(), append=frame.height), pl.Int64)
        return cls(frame.select(labels)[starts].with_columns(lengths), frame.drop(labels))

    def sorted(self, keys: Sequence[str]) -> Self:
        """By series. Each one's rows keep their order."""
        series = self.labels.select(keys).unique().sort(keys).with_row_index("_place")
        places = self.labels.select(keys).join(series, on=keys, nulls_equal=True, maintain_order="left")["_place"]
        if places.is_sorted():
            return self
        order, lengths = places.to_numpy().argsort(kind="stable"), self.labels[LENGTH].to_numpy()
        values = _stretches(self.values, (np.cumsum(lengths) - lengths)[order], lengths[order])
        labels = self.labels[order]
        starts = run_starts(labels, labels.drop(LENGTH).columns).arg_true()
        joined = pl.Series(LENGTH, np.add.reduceat(lengths[order], starts.to_numpy()))
        return replace(self, labels=labels[starts].with_columns(joined), values=values)

    def frame(self, columns: Sequence[str]) -> pl.DataFrame:
        """Text labels come as categories, which cost a quarter as much to repeat."""
        repeated = self.labels.select(name for name in columns if name in self.labels)
        if repeated.width:
            run = np.repeat(np.arange(repeated.height, dtype=np.uint32), self.labels[LENGTH].to_numpy())
            repeated = repeated.cast({pl.String: pl.Categorical})[pl.Series(run)]
        return pl.DataFrame([*repeated, *self.values.rechunk()]).select(columns)


@dataclass(frozen=True)
class Packed:
    """`RunLengths` that are sorted by series, as two Arrow files."""

    labels: bytes
    values: bytes

    @classmethod
    def of(cls, frame: pl.DataFrame, keys: Sequence[str], labels: Sequence[str] = ()) -> Self:
        """Keys and labels become text, unless the key is `SERIES`."""
        runs = RunLengths.of(frame, [*keys, *labels])
        runs = replace(runs, labels=runs.labels.with_columns(pl.exclude(LENGTH, SERIES).cast(pl.String))).sorted(keys)
        return cls(compressed(runs.labels), compressed(runs.values.rechunk()))

    def runs(self, first: int = 0, count: int | None = None) -> pl.DataFrame:
        return pl.scan_ipc(self.labels).slice(first, count).collect()

    def rows(self, columns: Sequence[str], first: int, count: int) -> pl.DataFrame:
        """Those of the columns that are no labels."""
        values = pl.scan_ipc(self.values)
        held = values.collect_schema()
        return values.select(name for name in columns if name in held).slice(first, count).collect()

    def relabelled(self, *columns: pl.Expr) -> Self:
        """With other labels, which must keep the order of the series."""
        return replace(self, labels=compressed(self.runs().with_columns(columns)))

    @property
    def schema(self) -> dict[str, pl.DataType]:
        return {**pl.scan_ipc(self.labels).drop(LENGTH).collect_schema(), **pl.scan_ipc(self.values).collect_schema()}


def run_starts(frame: pl.DataFrame, columns: Sequence[str]) -> pl.Series:
    """Which rows differ from the one before in some columns. Comparing is far quicker than hashing."""
    differs = pl.any_horizontal(pl.col(name).ne_missing(pl.col(name).shift()) for name in columns)
    return frame.select(differs).to_series().scatter(range(min(1, frame.height)), True)


def _stretches(frame: pl.DataFrame, firsts: NDArray[np.int64], lengths: NDArray[np.int64]) -> pl.DataFrame:
    """Stretches of rows, end to end. Long ones are copied whole, which is several times quicker than a gather."""
    apart = np.flatnonzero(np.append(True, firsts[1:] != (firsts + lengths)[:-1]))
    if len(apart) * _WORTH_A_SLICE > frame.height:
        return frame.select(pl.all().gather(pl.Series(ranges(firsts, lengths), dtype=pl.UInt32)))
    stretches = zip(firsts[apart].tolist(), np.add.reduceat(lengths, apart).tolist(), strict=True)
    return pl.concat(frame.slice(first, length) for first, length in stretches)


def compressed(frame: pl.DataFrame) -> bytes:
    content = io.BytesIO()
    frame.write_ipc(content, compression="zstd", record_batch_size=_ROWS_IN_A_BLOCK)
    return content.getvalue()
