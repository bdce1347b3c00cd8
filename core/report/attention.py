"""What needs a look."""

from typing import Any

import polars as pl

from .blocks import Cell, Section, Table
from .facts import Facts
from .names import with_labelled_keys
from .paths import without_folders
from .words import amount, clipped, counted

_SHOWN, _LONGEST_LINE = 10, 400
_COLUMNS = ("target", "count", "kind", "units", "money", "what", "advice")


def attention_section(facts: Facts) -> Section | None:
    """The top of the list, and the first of any kind that is not among those."""
    if facts.attention is None:
        return None
    if facts.attention.is_empty():
        quiet = "Nothing stands out: no large change, lasting bias, peak, series left out or input without effect."
        return Section("attention", "What needs a look", [quiet])
    values = facts.attention.drop(keys := list(facts.config.data.keys))
    lines = values.rename(dict(zip(values.columns, _COLUMNS, strict=True))).hstack(
        facts.numbered(facts.attention[keys])
    )
    shown = lines.filter((pl.int_range(pl.len()) < _SHOWN) | pl.col("kind").is_first_distinct())
    priced = bool(lines["money"].count())
    rows = [
        {
            "Where": _where(line, facts),
            "What": clipped(without_folders(with_labelled_keys(line["what"], facts), facts.config), _LONGEST_LINE),
            "What to do": line["advice"],
        }
        | _stake(line, facts, priced)
        for line in shown.to_dicts()
    ]
    note = "The most at stake first." + " Worth is the units at their current price." * priced
    if lines.height > shown.height:
        note += f" {lines.height - shown.height:,} more are in the folder attention, beside the forecasts."
    table = Table(counted(shown.height, "thing") + " to look at", note, rows, text_columns=3, wide=True, stacks=True)
    return Section("attention", "What needs a look", blocks=[table])


def _where(line: dict[str, Any], facts: Facts) -> Cell | str:
    if line["series"] is None:
        return f"{line['count']:,} series together" if line["count"] else f"Your {line['kind']}"
    (link,) = facts.links([line["series"]])
    return link if line["count"] == 1 else Cell(f"{link.text}, and {line['count'] - 1:,} more", series=link.series)


def _stake(line: dict[str, Any], facts: Facts, priced: bool) -> dict[str, str]:
    units, money = ("" if line[name] is None else amount(line[name]) for name in ("units", "money"))
    if units and line["target"] and len(facts.config.data.targets) > 1:
        units += f" {clipped(line['target'], 30)}"
    return {"Units at stake": units} | ({"Worth": money} if priced else {})
