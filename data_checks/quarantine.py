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


def quarantine(table: Table, config: Config) -> tuple[Table, pl.DataFrame]:
    """The usable rows, and the others with their `_file`, `_row` and `_problem`. Too many of those is a DataError."""
    frame, share = table.frame, config.checks.quarantine_share
    if PROBLEM not in frame:
        frame = frame.with_columns(pl.lit(None, pl.String).alias(PROBLEM))
    rules = bad_row_rules("sales", frame, config)
    is_bad = frame.select(any_of(rule.bad for rule in rules)).to_series()
    faults = (pl.when(rule.bad).then(pl.lit(rule.fault)) for rule in rules)
    bad = frame.filter(is_bad).with_columns(pl.coalesce(pl.col(PROBLEM).cast(pl.String), *faults))
    if bad.is_empty():
        return replace(table, frame=frame.drop(PROBLEM)), bad

    examples = bad.select(FILE, ROW, *config.data.keys, "time", PROBLEM)
    fault = f"{table.source} has {counted(bad.height, 'bad row')} in {frame.height:,}."
    if bad.height / frame.height > share:
        remedy = f"Correct them, or raise `checks.quarantine_share` from {share:g} to set them aside."
        raise TooManyBadRows(with_examples(fault, examples, remedy), table)
    note = Note("quarantined", with_examples(fault, examples, "They are set aside until corrected."), bad.height)
    return replace(table, frame=frame.filter(~is_bad).drop(PROBLEM), notes=(*table.notes, note)), bad
