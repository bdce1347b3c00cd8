"""The overrides in this forecast, and whether earlier ones helped."""

import polars as pl

from shelfcast.overrides import MODEL_MEAN, REASON

from .blocks import Cell, Section, Table
from .facts import Facts
from .words import amount, clipped, dates

_SHOWN = 15


def overrides_section(facts: Facts) -> Section | None:
    blocks = [table for table in (_in_force(facts), _results(facts)) if table and table.rows]
    return Section("overrides", "Your overrides", blocks=blocks) if blocks else None


def _in_force(facts: Facts) -> Table | None:
    if REASON not in facts.forecast:
        return None
    change = (pl.col("mean") - pl.col(MODEL_MEAN)).alias("change")
    sums = (pl.sum("mean", MODEL_MEAN), pl.min("from"), pl.max("to"))
    rows = facts.forecast_rows.drop_nulls([REASON, "series"]).with_columns(pl.col("time").alias("from"), to="time")
    own = rows.group_by(REASON, "target", "series").agg(*sums).sort(change.abs(), "series", descending=True)
    lines = own.group_by(REASON, "target").agg(*sums, pl.first("series"), count=pl.len())
    lines = lines.with_columns(change).sort(pl.col("change").abs(), REASON, "target", descending=True)
    shown = lines.head(_SHOWN)
    table = [
        {
            "Reason": _reason(line[REASON], line["target"], facts),
            "Where": Cell(link.text + f", and {line['count'] - 1:,} more" * (line["count"] > 1), series=link.series),
            "When": dates(line["from"], line["to"], facts.config),
            "Model said": amount(line[MODEL_MEAN]),
            "Published": amount(line["mean"]),
            "Change": amount(line["change"], "+"),
        }
        for link, line in zip(facts.links(shown["series"].to_list()), shown.to_dicts(), strict=True)
    ]
    note = "The forecast and its totals include these." + " The markdown plan does not." * bool(facts.markdowns)
    return Table("In this forecast", note + _more(lines), table, text_columns=3, wide=True, stacks=True)


def _results(facts: Facts) -> Table | None:
    if facts.override_results is None:
        return None
    rows = [
        {
            "Reason": _reason(line["reason"], line["target"], facts),
            "When": dates(line["from"], line["to"], facts.config),
            "Verdict": Cell(line["verdict"].capitalize(), strong=True),
            "Sold": amount(line["actual"]),
            "Model said": amount(line[MODEL_MEAN]),
            "Published": amount(line["mean"]),
            "Error without": amount(line["model_error"]),
            "Error with": amount(line["error"]),
        }
        for line in facts.override_results.head(_SHOWN).to_dicts()
    ]
    note = (
        "What was published at the time, against the sales since, newest first. Error is the units missed, up or "
        "down, added over each series and period. Sold-out periods are left out. A few periods may be luck."
    )
    return Table("Did earlier ones help?", note + _more(facts.override_results), rows, 3, wide=True, stacks=True)


def _reason(reason: str, target: str, facts: Facts) -> str:
    return clipped(reason) + f" ({clipped(target, 30)})" * (len(facts.config.data.targets) > 1)


def _more(lines: pl.DataFrame) -> str:
    return f" These are {_SHOWN} of {lines.height:,}." * (lines.height > _SHOWN)
