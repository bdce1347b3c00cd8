"""Setting a few bad rows aside, so that they do not stop a run."""

from dataclasses import replace

import polars as pl

from shelfcast.config import Config
from shelfcast.data.ingest import FILE, PROBLEM, ROW, Table
from shelfcast.errors import DataError
from shelfcast.notes import Note

from .rows import any_of, bad_row_rules
from .wording import counted, with_examples


class TooManyBadRows(DataError):
    """It keeps the whole table, so that `check_sales` can say which checks the rows fail."""

    def __init__(self, message: str, table: Table | None = None) -> None:
        super().__init__(message)
        self.table = table


def quarantine(table: Table, config: Config, others: int = 0) -> tuple[Table, pl.DataFrame]:
    """The usable rows, and the others with their `_file`, `_row` and `_problem`. Too many of those is a DataError.

    `others` counts the rows of the same sales that are not in the table.
    """
    shards, share = table.shards, config.checks.quarantine_share
    rules = bad_row_rules("sales", shards.schema, config)
    is_bad = any_of(rule.bad for rule in rules)
    faults = [pl.col(PROBLEM).cast(pl.String)] * (PROBLEM in shards.schema)
    faults += [pl.when(rule.bad).then(pl.lit(rule.fault)) for rule in rules]
    bad = shards.gather(lambda frame: frame.filter(is_bad)).with_columns(pl.coalesce(faults).alias(PROBLEM))
    examples = bad.select(FILE, ROW, *config.data.keys, "time", PROBLEM)
    rows = shards.height + others
    fault = f"{table.source} has {counted(bad.height, 'bad row')} in {rows:,}."
    if bad.height and bad.height / rows > share:
        remedy = f"Correct them, or raise `checks.quarantine_share` from {share:g} to set them aside."
        raise TooManyBadRows(with_examples(fault, examples, remedy), table)
    note = Note("quarantined", with_examples(fault, examples, "They are set aside until corrected."), bad.height)
    usable = shards.changed(lambda frame: frame.filter(~is_bad).drop(PROBLEM, strict=False))
    return replace(table, shards=usable, notes=(*table.notes, *[note] * bool(bad.height))), bad
