"""A table that may be too large to hold at once, and is worked through a few series at a time."""

import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, islice, pairwise
from pathlib import Path
from typing import TypeVar

import numpy as np
import polars as pl

from shelfcast.bounded import cuts, in_threads, rows_at_once
from shelfcast.errors import ShelfcastError
from shelfcast.run_lengths import LENGTH, RunLengths
from shelfcast.stored import read_manifest, write_manifest

from .packed import Packed, compressed

T = TypeVar("T")


@dataclass(frozen=True)
class _Stretch:
    """The runs and rows that one batch gives to one shard."""

    batch: Packed
    first_run: int
    runs: int
    first_row: int
    rows: int


@dataclass(frozen=True)
class Shards:
    """A small table is one shard, as it was given. A large one is held in packed batches, and cut anew for reading.

    Then shards follow the order of their keys. Each has all the rows of its series, in the order of the batches.
    """

    head: pl.DataFrame
    """A small table, or a large one's columns with no row."""
    batches: tuple[Packed, ...] = ()
    keys: tuple[str, ...] = ()
    most_series: int | None = None
    """A limit on the series of a shard, beside that on its rows."""

    @classmethod
    def of_batches(cls, frames: Iterable[pl.DataFrame], keys: Sequence[str], labels: Sequence[str] = ()) -> "Shards":
        """From frames that have the same columns. `labels` are those that seldom change within a series.

        These and the keys become text.
        """
        frames = iter(frames)
        first = list(islice(frames, 2))
        if len(first) == 1:
            return cls(first[0].with_columns(pl.col(*keys, *labels).cast(pl.String)))
        columns, remaining = first[0].columns, chain((first.pop(0) for _ in range(2)), frames)
        return cls.of_packed(list(in_threads(lambda frame: Packed.of(frame, keys, labels), remaining)), keys, columns)

    @classmethod
    def of_packed(cls, batches: Sequence[Packed], keys: Sequence[str], columns: Sequence[str]) -> "Shards":
        schemas = [batch.schema for batch in batches]
        head = pl.DataFrame(schema={name: _common_type({schema[name] for schema in schemas}) for name in columns})
        return cls(head, tuple(batches), tuple(keys))

    @property
    def schema(self) -> pl.Schema:
        return self.head.schema

    @property
    def height(self) -> int:
        return self.head.height + sum(stretch.rows for shard in self._stretches for stretch in shard)

    def __len__(self) -> int:
        return max(1, len(self._stretches))

    def whole(self) -> pl.DataFrame:
        return self.gather(lambda frame: frame) if self._stretches else self.head

    def map(self, function: Callable[[pl.DataFrame], T], columns: Iterable[str] | None = None) -> Iterator[T]:
        """A function of each shard, which is given only the columns asked for. Text may come as categories."""
        names = list(dict.fromkeys(self.head.columns if columns is None else columns))
        if not self._stretches:
            return iter([function(self.head.select(names))])
        return in_threads(lambda shard: function(self._read(shard, names)), self._stretches)

    def gather(
        self, function: Callable[[pl.DataFrame], pl.DataFrame], columns: Iterable[str] | None = None
    ) -> pl.DataFrame:
        return _with_text(pl.concat(self.map(function, columns)))

    def find(self, condition: pl.Expr, most: int) -> pl.DataFrame:
        """The first few rows that meet a condition."""
        found = []
        for rows in self.map(lambda frame: frame.filter(condition).head(most)):
            found.append(rows)
            if sum(map(len, found)) >= most:
                break
        return _with_text(pl.concat(found).head(most))

    def extremes(self, name: str) -> pl.Series:
        """A column's lowest and highest value, or nothing if it has none."""

        def ends(frame: pl.DataFrame) -> pl.DataFrame:
            return pl.concat([frame.min(), frame.max()]).drop_nulls()

        return ends(self.gather(ends, [name]))[name]

    def changed(self, function: Callable[[pl.DataFrame], pl.DataFrame]) -> "Shards":
        """The table that a function makes of each shard. It must keep the keys."""
        if not self._stretches:
            return replace(self, head=function(self.head))

        def packed(frame: pl.DataFrame) -> tuple[Packed, list[str]]:
            made = function(frame)
            return Packed.of(made, self.keys, [name for name in labels if name in made]), made.columns

        labels = self.batches[0].runs(0, 0).drop(*self.keys, LENGTH).columns
        batches, columns = zip(*self.map(packed), strict=True)
        return Shards.of_packed(batches, self.keys, columns[0])

    def split(self, keys: Sequence[str], most_series: int) -> "Shards":
        """With no more than so many series in a shard, for work that makes many rows out of few."""
        if self.batches:
            return replace(self, most_series=most_series)
        if self.head.height <= most_series or self.head.n_unique(keys) <= most_series:
            return self
        return replace(Shards.of_packed([Packed.of(self.head, keys)], keys, self.head.columns), most_series=most_series)

    def save(self, folder: Path) -> None:
        files = [compressed(self.head), *(part for batch in self.batches for part in (batch.labels, batch.values))]
        write_manifest(folder / "shards.json", {"checksums": list(map(zlib.crc32, files)), "keys": self.keys})
        for number, content in enumerate(files):
            (folder / f"{number}.arrow").write_bytes(content)

    @classmethod
    def load(cls, folder: Path) -> "Shards":
        """A batch is not unpacked until it is needed, so damage is looked for now."""
        manifest = read_manifest(folder / "shards.json")
        files = [(folder / f"{number}.arrow").read_bytes() for number in range(len(manifest["checksums"]))]
        if list(map(zlib.crc32, files)) != manifest["checksums"]:
            raise ShelfcastError(f"{folder} is damaged.")
        return cls(pl.read_ipc(files[0]), tuple(map(Packed, files[1::2], files[2::2])), tuple(manifest["keys"]))

    @cached_property
    def _stretches(self) -> list[list[_Stretch]]:
        if not self.batches:
            return []
        keys, series = list(self.keys), self.batches[0].runs(0, 0).select(*self.keys, LENGTH)
        for batch in self.batches:
            series = pl.concat([series, batch.runs().select(series.columns)]).group_by(keys).sum()
        series = series.sort(keys).with_row_index("_place")
        fewest_rows = rows_at_once() // self.most_series if self.most_series else 0
        edges = cuts(series[LENGTH].to_numpy().clip(min=fewest_rows), rows_at_once())
        shards: list[list[_Stretch]] = [[] for _ in edges[1:]]
        for batch in self.batches:
            runs = batch.runs().join(series.drop(LENGTH), on=keys, nulls_equal=True, how="left", maintain_order="left")
            rows_before = np.append(0, np.cumsum(runs[LENGTH].to_numpy())).tolist()
            firsts = np.searchsorted(runs["_place"], edges).tolist()
            for shard, (first, stop) in zip(shards, pairwise(firsts), strict=True):
                if stop > first:
                    rows = rows_before[stop] - rows_before[first]
                    shard.append(_Stretch(batch, first, stop - first, rows_before[first], rows))
        return [shard for shard in shards if shard]

    def _read(self, shard: list[_Stretch], columns: list[str]) -> pl.DataFrame:
        labels = pl.concat(part.batch.runs(part.first_run, part.runs) for part in shard)
        values = [self._conformed(part.batch.rows(columns, part.first_row, part.rows)) for part in shard]
        return RunLengths(labels, pl.concat(values)).sorted(self.keys).frame(columns)

    def _conformed(self, frame: pl.DataFrame) -> pl.DataFrame:
        return frame.with_columns(_cast(column, self.schema[column.name]) for column in frame)


def _with_text(frame: pl.DataFrame) -> pl.DataFrame:
    return frame.with_columns(pl.col(pl.Categorical).cast(pl.String))


def _common_type(types: set[pl.DataType]) -> pl.DataType:
    """Where only some batches' times carry a zone, all become wall-clock times."""
    if len(types) == 1:
        return types.pop()
    if pl.String() in types:
        return pl.String()
    return pl.Datetime("us") if any(dtype.is_temporal() for dtype in types) else pl.Float64()


def _cast(column: pl.Series, dtype: pl.DataType) -> pl.Series:
    if column.dtype == dtype:
        return column
    return (column.dt.replace_time_zone(None) if column.dtype == pl.Datetime else column).cast(dtype)
