"""Trying a guessed config on the sales before it is written."""

from dataclasses import dataclass

import polars as pl

from shelfcast.config import Config
from shelfcast.data.grid.quantise import quantise
from shelfcast.data.grid.quantise.survey import STRAY_TIMES
from shelfcast.data.grid.summary import describe
from shelfcast.data.ingest import FILE, PROBLEM, ROW, Table, read_sales, sales_from_frame
from shelfcast.data.large.shards import Shards
from shelfcast.errors import DataError, ShelfcastError

from .sample import ROWS, Sample

_MOST_BAD = 0.25
_WORTH_SAYING = ("excluded", "similar_ids", "lookup_unmatched", STRAY_TIMES)


@dataclass(frozen=True)
class Trial:
    failure: str | None = None
    said: tuple[str, ...] = ()
    """What the sales amount to, read this way, and what is left out of them."""
    bad_share: float = 0
    """That of the rows which would go to quarantine."""

    @classmethod
    def of(cls, config: Config, sample: Sample) -> "Trial":
        """On all the sales, unless they are more than the sample."""
        try:
            if sample.is_whole:
                table = read_sales(config, keep_bad=True)
            else:
                table = sales_from_frame(sample.raw.head(ROWS).drop(FILE, ROW, PROBLEM, strict=False), config, True)
            bad = table.shards.gather(lambda rows: rows.with_columns(_fault(config)).drop_nulls(PROBLEM))
            share, set_aside = bad.height / max(table.shards.height, 1), _bad_rows(bad, table)
            if share > _MOST_BAD and bad.height > 1:
                raise DataError(set_aside[0])
            grid = quantise(usable(table, config), config)
        except ShelfcastError as error:
            return cls(str(error))
        notes = [note.message for note in (*table.notes, *grid.notes) if note.code in _WORTH_SAYING]
        aside = [f"{sentence} `checks.quarantine_share` sets such rows aside." for sentence in set_aside]
        return cls(None, (*describe(grid, config), *notes, *aside), share)

    @property
    def quarantine_share(self) -> float | None:
        """With room for more of the same."""
        return min(max(float(f"{3 * self.bad_share:.1g}"), 0.001), 0.5) if self.bad_share else None


def usable(table: Table, config: Config) -> Shards:
    """Of sales that were read with their bad rows kept."""
    return table.shards.changed(lambda rows: rows.filter(_fault(config).is_null()).drop(PROBLEM))


def _fault(config: Config) -> pl.Expr:
    data = config.data
    empty = {**{key: key for key in data.keys}, "time": data.time[0]}
    faults = [pl.when(pl.col(name).is_null()).then(pl.lit(f"'{said}' is empty.")) for name, said in empty.items()]
    faults += [pl.when(pl.col(name) < 0).then(pl.lit(f"'{name}' is negative.")) for name in data.price_columns]
    return pl.coalesce(pl.col(PROBLEM).cast(pl.String), *faults).alias(PROBLEM)


def _bad_rows(bad: pl.DataFrame, table: Table) -> list[str]:
    if bad.is_empty():
        return []
    row, fault = bad.select(ROW, PROBLEM).row(0)
    return [f"Rows that cannot be used: {bad.height:,} of {table.shards.height:,}, such as row {row}: {fault}"]
