"""Runs of equal rows. Exports mostly keep a series' rows together, so work on its labels is done once for each run."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import polars as pl
from numpy.typing import NDArray

from .bounded import ranges

LENGTH = "_length"
_WORTH_A_SLICE = 500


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


def run_starts(frame: pl.DataFrame, columns: Sequence[str]) -> pl.Series:
    """Which rows differ from the one before in some columns. Comparing is far quicker than hashing."""
    differs = pl.any_horizontal(pl.col(name).ne_missing(pl.col(name).shift()) for name in columns)
    return frame.select(differs).to_series().scatter(range(min(1, frame.height)), True)


def joined_in_order(left: pl.DataFrame, right: pl.DataFrame, on: str) -> pl.DataFrame:
    """An inner join on a number that neither repeats. Where both are mostly in order, merging beats hashing."""
    left, right = left.drop_nulls(on), right.drop_nulls(on)
    _, own, other = np.intersect1d(left[on].to_numpy(), right[on].to_numpy(), assume_unique=True, return_indices=True)
    return left[own].hstack(right.drop(on)[other])


def _stretches(frame: pl.DataFrame, firsts: NDArray[np.int64], lengths: NDArray[np.int64]) -> pl.DataFrame:
    """Stretches of rows, end to end. Long ones are copied whole, which is several times quicker than a gather."""
    apart = np.flatnonzero(np.append(True, firsts[1:] != (firsts + lengths)[:-1]))
    if len(apart) * _WORTH_A_SLICE > frame.height:
        return frame.select(pl.all().gather(pl.Series(ranges(firsts, lengths), dtype=pl.UInt32)))
    stretches = zip(firsts[apart].tolist(), np.add.reduceat(lengths, apart).tolist(), strict=True)
    return pl.concat(frame.slice(first, length) for first, length in stretches)
