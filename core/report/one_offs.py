"""The spikes and gaps that the live model takes as no guide to the future."""

import polars as pl

from .blocks import Section, Table
from .facts import Facts
from .words import amount, counted, dates

_SHOWN = 10


def one_offs_section(facts: Facts) -> Section | None:
    if (rows := facts.one_off_rows) is None:
        return None
    config = facts.config
    is_spike = rows.unique(["series", "kind", "from"])["kind"] == "spike"
    counts = {"spike": int(is_spike.sum()), "gap": int((~is_spike).sum())}
    excess = (pl.col("sold") - pl.col("usual")).abs()
    largest = rows.drop_nulls("series").sort(excess, descending=True, maintain_order=True)
    blocks = [
        _table(facts, "Largest spikes", "The usual sales stood in for each.", largest.filter(kind="spike")),
        _table(
            facts,
            "Largest gaps",
            "Their zeros were taken as unknown. Usual is what as many periods sold just after.",
            largest.filter(pl.col("kind") != "spike"),
        ),
    ]
    paragraph = (
        f"The model discounts {' and '.join(counted(count, noun) for noun, count in counts.items() if count)} in the "
        "sales as no guide to the future. The list is in the folder one_offs, beside the forecasts."
    )
    if config.train.event_effects:
        paragraph += " If one will come back, give its past and future dates in calendar.events."
    return Section("one-offs", "One-offs", [paragraph], [block for block in blocks if block.rows])


def _table(facts: Facts, title: str, note: str, ranked: pl.DataFrame) -> Table:
    shown, several = ranked.head(_SHOWN), len(facts.config.data.targets) > 1
    rows = [
        {"Series": link}
        | ({"Target": line["target"]} if several else {})
        | {"When": dates(line["from"], line["to"], facts.config)}
        | ({"Sold": amount(line["sold"])} if line["kind"] == "spike" else {"Kind": line["kind"]})
        | {"Usual": amount(line["usual"])}
        for link, line in zip(facts.links(shown["series"].to_list()), shown.to_dicts(), strict=True)
    ]
    return Table(title, note, rows, text_columns=2 + several + (shown["kind"] != "spike").any())
