"""This forecast against the one before it, and how earlier ones turned out."""

from dataclasses import dataclass
from datetime import datetime
from typing import Self

import polars as pl

from shelfcast.run_lengths import run_starts

from .blocks import Section, Table, bars
from .facts import Facts
from .ranges import correction_table
from .words import figure, moment


@dataclass(frozen=True)
class Changes:
    since: datetime
    version: int
    """The model that made the earlier forecast."""
    added: int
    dropped: int
    totals: pl.DataFrame
    """By `target`: the means of the periods that both forecasts cover, summed, `before` and `now`."""

    @classmethod
    def of(cls, facts: Facts) -> Self | None:
        if facts.previous is None or (earlier := facts.previous_rows) is None:
            return None
        rows, cell = facts.forecast_rows, ["series", "target", "time"]
        coded = "series", pl.col("target").cast(pl.Enum(facts.config.data.targets), strict=False), "time"
        shared = rows.select(*coded, now="mean").join(earlier.select(*coded, before="mean"), on=cell)
        keys = list(facts.config.data.keys)
        kept = int(rows["series"].unique().is_in(earlier["series"].unique().implode()).sum())
        return cls(
            since=earlier["origin"][0],
            version=earlier["model_version"][0],
            added=rows["series"].n_unique() - kept,
            dropped=facts.previous[keys].filter(run_starts(facts.previous, keys)).n_unique() - kept,
            totals=shared.group_by("target").agg(pl.sum("before", "now")).sort("now", "target", descending=True),
        )


def changes_section(facts: Facts) -> Section | None:
    tables = (_track_record(facts), correction_table(facts))
    blocks = [table for table in tables if table and table.rows]
    return Section("changes", "Since last time", blocks=blocks) if blocks else None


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
