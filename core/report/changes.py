"""This forecast against the one before it, and how earlier ones turned out."""

from dataclasses import dataclass
from datetime import datetime
from typing import Self

import polars as pl

from .blocks import Section, Table, bars
from .facts import Facts
from .ranges import correction_table
from .words import amount, figure, moment

_MOVERS = 8


@dataclass(frozen=True)
class Changes:
    since: datetime
    version: int
    """The model that made the earlier forecast."""
    added: int
    dropped: int
    totals: pl.DataFrame
    """By `target`: the means of the periods that both forecasts cover, summed, `before` and `now`."""
    movers: pl.DataFrame
    """The same by `series`, for those that moved most."""

    @classmethod
    def of(cls, facts: Facts) -> Self | None:
        if facts.previous is None or (earlier := facts.previous_rows) is None:
            return None
        rows, cell = facts.forecast_rows, ["series", "target", "time"]
        shared = rows.select(*cell, now="mean").join(earlier.select(*cell, before="mean"), on=cell)
        by_series = shared.group_by("series", "target").agg(pl.sum("before", "now"))
        move = (pl.col("now") - pl.col("before")).abs()
        kept = int(rows["series"].unique().is_in(earlier["series"].unique().implode()).sum())
        return cls(
            since=earlier["origin"][0],
            version=earlier["model_version"][0],
            added=rows["series"].n_unique() - kept,
            dropped=facts.previous[list(facts.config.data.keys)].n_unique() - kept,
            totals=by_series.group_by("target").agg(pl.sum("before", "now")).sort("now", "target", descending=True),
            movers=by_series.filter(move > 1e-6).sort(move, "series", "target", descending=True).head(_MOVERS),
        )


def changes_section(facts: Facts, changes: Changes | None) -> Section | None:
    tables = (changes and _movers(facts, changes), _track_record(facts), correction_table(facts))
    blocks = [table for table in tables if table and table.rows]
    return Section("changes", "Since last time", blocks=blocks) if blocks else None


def _movers(facts: Facts, changes: Changes) -> Table:
    movers, several = changes.movers, len(facts.config.data.targets) > 1
    rows = [
        {"Series": link}
        | ({"Target": line["target"]} if several else {})
        | {
            "Before": amount(line["before"]),
            "Now": amount(line["now"]),
            "Change": amount(line["now"] - line["before"], "+"),
        }
        for link, line in zip(facts.links(movers["series"].to_list()), movers.to_dicts(), strict=True)
    ]
    note = f"Expected sales in the periods that the forecast from {moment(changes.since, facts.config)} also covered."
    return Table("Forecasts that moved most", note, rows, text_columns=1 + several)


def _track_record(facts: Facts) -> Table | None:
    if facts.track_record is None:
        return None
    scores = facts.track_record.sort("origin", descending=True)
    rows = [
        {
            "Forecast from": moment(line["origin"], facts.config),
            "Version": str(line["model_version"]),
            "Error": error,
            "Bias": figure(line["bias"], "+.1%"),
        }
        for line, error in zip(scores.to_dicts(), bars(scores["wql"].to_list(), ".1%"), strict=True)
    ]
    note = (
        "Against the sales that have come in since. The newest cover only their first periods. "
        "Only the published quantiles are scored, so the error is not quite the backtest's."
    )
    return Table("How earlier forecasts turned out", note, rows)
