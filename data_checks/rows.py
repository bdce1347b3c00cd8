"""Measures on the rows of a table. The sales and the plan share most of them."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from shelfcast.config import Config
from shelfcast.data.ingest import FILE, PROBLEM, ROW, Table
from shelfcast.data.large.shards import Shards
from shelfcast.errors import DataError
from shelfcast.notes import Note
from shelfcast.reading.log import BadRowError
from shelfcast.run_lengths import run_starts

from .suite import Measure
from .wording import EXAMPLES, counted, with_examples

_SET_ASIDE = "To go on without a few such rows, set `checks.quarantine_share`."


@dataclass(frozen=True)
class RowRule:
    """No row may be `bad`."""

    check: str
    fault: str
    """It follows "3 rows with"."""
    bad: pl.Expr
    remedy: str


def any_of(columns: Iterable[pl.Expr]) -> pl.Expr:
    return pl.any_horizontal(pl.lit(False), *columns).fill_null(False)


def numeric(schema: pl.Schema, names: Iterable[str]) -> list[pl.Expr]:
    return [pl.col(name) for name in names if name in schema and schema[name].is_numeric()]


def row_measures(table: Shards, source: str, rules: Sequence[RowRule], shown: Sequence[str]) -> list[Measure]:
    """Count every rule's bad rows in one pass. Examples show the `shown` columns and those that the rule reads."""
    sums = [rule.bad.sum().cast(pl.Int64).alias(rule.fault) for rule in rules]
    read = [name for rule in rules for name in rule.bad.meta.root_names()]
    counts = table.gather(lambda frame: frame.select(sums), read).sum().row(0)

    def measure(rule: RowRule, count: int) -> Measure:
        def explain() -> str:
            names = dict.fromkeys((FILE, ROW, *shown, *rule.bad.meta.root_names()))
            examples = table.find(rule.bad, EXAMPLES).select(name for name in names if name in table.schema)
            return with_examples(f"{source} has {counted(count, 'row')} with {rule.fault}.", examples, rule.remedy)

        return Measure(rule.check, f"rows with {rule.fault}", count, explain)

    return [measure(rule, count) for rule, count in zip(rules, counts, strict=True)]


def bad_row_rules(stage: str, schema: pl.Schema, config: Config) -> list[RowRule]:
    """What makes a single row unusable."""
    data = config.data
    unread = pl.col(PROBLEM).is_not_null() if PROBLEM in schema else pl.lit(False)
    numbers = numeric(schema, (*data.targets, *data.known_columns, *data.observed_columns))
    infinite = any_of(column.is_infinite() for column in numbers)
    keyless = any_of(pl.col(name).is_null() for name in (*data.keys, "time")) & ~unread
    negative = any_of(price < 0 for price in numeric(schema, data.price_columns))
    aside = f" {_SET_ASIDE}" if stage == "sales" and not config.checks.quarantine_share else ""
    return [
        RowRule(f"{stage}_types", "a value that cannot be read", unread, f"Correct it, or leave it empty.{aside}"),
        RowRule(f"{stage}_types", "an infinite number", infinite, f"Correct it, or leave it empty.{aside}"),
        RowRule(f"{stage}_keys", "an empty key or time", keyless, f"Fill it in, or remove the row.{aside}"),
        RowRule(
            f"{stage}_negative_prices", "a negative price", negative, f"Correct the price, or leave it empty.{aside}"
        ),
    ]


def reading_failure(stage: str, error: DataError) -> Measure:
    """An error of the reader. One that points at a row is about a value; any other, about a file or its columns."""
    kind = "types" if re.search(r"\b(row|line) \d", str(error)) else "columns"
    aside = f" {_SET_ASIDE}" if stage == "sales" and isinstance(error, BadRowError) else ""
    return Measure(f"{stage}_{kind}", "errors in reading", 1, lambda: str(error) + aside)


def missing_columns(stage: str, table: Table, needed: Iterable[str], remedy: str) -> Measure:
    missing = [f"'{name}'" for name in needed if name not in table.shards.schema]
    message = f"{table.source} has no column {', '.join(missing)}. {remedy}"
    return Measure(f"{stage}_columns", "missing columns", len(missing), lambda: message)


def text_for_numbers(stage: str, table: Table, numbers: Iterable[str]) -> Measure:
    shards = table.shards
    texts = [name for name in numbers if shards.schema.get(name) == pl.String]
    wrong = [name for name in texts if shards.find(pl.col(name).is_not_null(), 1).height]

    def explain() -> str:
        text = any_of(pl.col(name).is_not_null() & pl.col(name).cast(float, strict=False).is_null() for name in wrong)
        fault = f"{table.source} has text in {', '.join(map(repr, wrong))}, where numbers belong."
        return with_examples(fault, shards.find(text, EXAMPLES).select(FILE, ROW, *wrong), "Correct those values.")

    return Measure(f"{stage}_types", "columns with text for numbers", len(wrong), explain)


def duplicates(stage: str, table: Table, identity: Sequence[str], config: Config, remedy: str) -> Measure:
    def repeated(frame: pl.DataFrame) -> pl.DataFrame:
        return _repeated(frame, identity, config.calendar.timezone)

    def explain() -> str:
        first = table.shards.gather(
            lambda frame: repeated(frame).sort(*identity, maintain_order=True).head(EXAMPLES), [FILE, ROW, *identity]
        )
        fault = f"{table.source} has {counted(count, 'row')} with the same keys and time as another."
        return with_examples(fault, first, remedy)

    count = sum(table.shards.map(lambda frame: repeated(frame).height, identity))
    return Measure(f"{stage}_duplicates", "duplicate rows", count, explain)


def _in_strict_order(frame: pl.DataFrame, identity: Sequence[str]) -> bool:
    """Whether each series' rows are together and their times rise, which rules out repeats at little cost."""
    keys = identity[: identity.index("time")]
    starts = run_starts(frame, keys)
    rising = (starts | (frame["time"] > frame["time"].shift())).fill_null(False).all()
    return rising and frame.select(keys)[starts.arg_true()].is_unique().all()


def _repeated(frame: pl.DataFrame, identity: Sequence[str], timezone: str | None) -> pl.DataFrame:
    """Sorted hashes find the suspects with little memory, and only those are compared exactly."""
    if _in_strict_order(frame, identity):
        return frame.clear()
    fingerprint = pl.struct(identity).hash()
    hashes = np.sort(frame.lazy().select(fingerprint).collect().to_series().to_numpy())
    suspects = pl.Series(np.unique(hashes[1:][hashes[1:] == hashes[:-1]]))
    if suspects.is_empty():
        return frame.clear()
    allowed = pl.lit(1)
    if timezone and isinstance(time := frame.schema["time"], pl.Datetime) and not time.time_zone:
        # When clocks go back, a wall-clock time rightly comes twice.
        allowed += pl.col("time").dt.replace_time_zone(timezone, ambiguous="null", non_existent="null").is_null()
    candidates = frame.lazy().filter(fingerprint.is_in(suspects.implode())).drop_nulls(["time", identity[0]])
    return candidates.filter(pl.len().over(identity) > allowed).collect()


def note_measure(stage: str, notes: Iterable[Note]) -> Measure:
    warnings = [note.message for note in notes if note.warning]
    return Measure(f"{stage}_notes", "warnings", len(warnings), lambda: "\n".join(warnings))
