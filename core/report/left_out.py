"""The series that have no forecast, and why."""

from shelfcast.data.panel.left_out import LeftOut

from .blocks import Section, Table
from .facts import Facts
from .words import moment

_SHOWN = 10


def left_out_section(facts: Facts) -> Section | None:
    config, left_out = facts.config, LeftOut(facts.panel)
    if not left_out.counts:
        return None
    table, names = left_out.table(), facts.links(left_out.named[:_SHOWN].tolist())
    rows = [
        {"Series": name, "Reason": reason, "Last seen": moment(seen, config) if seen else ""}
        for name, (*_, reason, seen) in zip(names, table.head(_SHOWN).rows(), strict=True)
    ]
    note = f"{len(rows):,} of the {table.height:,} that are named in the folder left_out, beside the forecasts."
    if table.height < sum(left_out.counts.values()):
        note += " Series that ran their course over a week ago are only counted."
    figures = {status.words.capitalize(): f"{count:,}" for status, count in left_out.counts.items()}
    blocks = [Table("Series with no forecast", note, rows, text_columns=3)] if rows else []
    return Section("left-out", "Left out", blocks=blocks, figures=figures)
