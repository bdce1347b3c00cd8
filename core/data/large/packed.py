"""A batch of rows, compressed in memory in such a way that the rows of a few series can be read alone."""

import io
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import polars as pl

from shelfcast.run_lengths import LENGTH, RunLengths

SERIES = "_series"
"""UInt32: the row of `Grid.series` that a cell belongs to."""
_ROWS_IN_A_BLOCK = 1 << 16
"""The fewest rows that can be unpacked alone."""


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


def compressed(frame: pl.DataFrame) -> bytes:
    content = io.BytesIO()
    frame.write_ipc(content, compression="zstd", record_batch_size=_ROWS_IN_A_BLOCK)
    return content.getvalue()
