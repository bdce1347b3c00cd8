"""The labels of text columns, and matching a plan's to them."""

import unicodedata
from collections import defaultdict
from collections.abc import Mapping, Sequence

import polars as pl

from shelfcast.config import Config
from shelfcast.data.grid import Grid, value_columns
from shelfcast.notes import Note
from shelfcast.reading.log import quoted

Labels = Mapping[str, Sequence[str]]
_EXAMPLES = 5


def sales_labels(grid: Grid, config: Config) -> dict[str, list[str]]:
    """By text column, compacted history included."""
    labels, older = {}, grid.compacted.labels if grid.compacted else {}
    for column in value_columns(config):
        if grid.shards.schema[column] == pl.String:
            tables = (grid.shards.gather(pl.DataFrame.unique, [column]), grid.on_display)
            given = (table[column].drop_nulls().unique() for table in tables if table is not None and column in table)
            labels[column] = sorted(set(older.get(column, ())).union(*given))
    return labels


def match_labels(plan: pl.DataFrame, known: Labels) -> tuple[pl.DataFrame, dict[str, list[str]], tuple[Note, ...]]:
    """The plan with its labels spelt as the known ones, those that match none, and notes on both."""
    new, notes = {}, []
    for column in (name for name in known if name in plan):
        spellings = defaultdict(list)
        for label in known[column]:
            spellings[_plain(label)].append(label)
        strays = sorted(set(plan[column].drop_nulls().unique()) - set(known[column]))
        respelt = {label: spellings[_plain(label)][0] for label in strays if len(spellings[_plain(label)]) == 1}
        if respelt:
            pairs = _listing([f"{quoted(given)} as {quoted(proper)}" for given, proper in respelt.items()])
            message = f"The plan's '{column}' differs from the sales' in letter case or spacing. It is read: {pairs}."
            notes.append(Note("labels_respelled", message, len(respelt), warning=False))
            plan = plan.with_columns(pl.col(column).replace(respelt))
        if unknown := [label for label in strays if label not in respelt]:
            new[column] = unknown
            notes.append(unknown_labels(column, unknown, known[column], "the sales never had"))
    return plan, new, tuple(notes)


def unknown_labels(column: str, labels: Sequence[str], known: Sequence[str], why: str) -> Note:
    message = f"The plan's '{column}' has labels that {why}, so their effect is not known: "
    message += f"{_listing(list(map(quoted, labels)))}."
    if known:
        message += f" Use the nearest of {_listing(list(map(quoted, known)))}."
    return Note("unknown_labels", message, len(labels), column=column, labels=tuple(labels))


def _plain(label: str) -> str:
    return "".join(unicodedata.normalize("NFKC", label).casefold().split())


def _listing(words: Sequence[str]) -> str:
    return ", ".join(words[:_EXAMPLES]) + (f" and {len(words) - _EXAMPLES:,} more" if len(words) > _EXAMPLES else "")
