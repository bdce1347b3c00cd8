"""This forecast against the one before it, and how earlier ones turned out."""

from dataclasses import dataclass
from datetime import datetime
from typing import Self

import polars as pl

from shelfcast.run_lengths import joined_in_order, run_starts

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
        rows, targets = facts.forecast_rows, pl.Enum(facts.config.data.targets)
        target, start = pl.col("target").cast(targets, strict=False), rows["time"].min()
        line = pl.col("series").cast(pl.Int64) * len(targets.categories) + target.to_physical()
        cell = (line * 2**32 + (pl.col("time") - start).dt.total_minutes()).alias("cell")
        overlap = earlier.select(cell, "time", before="mean").filter(pl.col("time") >= start).drop("time")
        shared = joined_in_order(rows.select(cell, target, now="mean"), overlap, "cell")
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
