"""Input rows, as errors and notes name them."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import polars as pl

from shelfcast.config import Config
from shelfcast.notes import Note
from shelfcast.reading.column_spec import FILE, ROW

EXAMPLES = 4


@dataclass(frozen=True)
class Tally:
    """One shard's part of a note."""

    code: str
    count: int
    message: Callable[[int], str]
    """From the count over all shards."""
    subject: str = ""
    """Tells apart the notes that share a code."""
    warning: bool = True


def summed(tallies: Iterable[Tally]) -> tuple[Note, ...]:
    totals: dict[tuple[str, str], Tally] = {}
    for tally in tallies:
        first = totals.get(kind := (tally.code, tally.subject))
        totals[kind] = replace(first, count=first.count + tally.count) if first else tally
    return tuple(Note(each.code, each.message(each.count), each.count, each.warning) for each in totals.values())


def rows_count(count: int) -> str:
    return f"{count:,} row" + ("" if count == 1 else "s")


def name_rows(some: pl.DataFrame, config: Config) -> str:
    def describe(row: dict) -> str:
        place = f"{row[FILE]} row {row[ROW]}" if row.get(FILE) else f"row {row[ROW]}"
        known = [f"{key} {row[key]}" for key in config.data.keys if row[key] is not None]
        when = [str(row["time"]).removesuffix(" 00:00:00")] if row["time"] else []
        return f"{place} ({', '.join([*known, *when])})"

    return "; ".join(describe(row) for row in some.head(EXAMPLES).iter_rows(named=True))
