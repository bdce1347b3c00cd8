"""Warnings and stored backtests name series and clusters by their bare values. The page labels them."""

import re
from dataclasses import replace

import polars as pl

from .evidence import Evidence
from .facts import Facts
from .words import clipped, cluster_names, labelled


def with_labelled_keys(message: str, facts: Facts) -> str:
    """Such as `store 630 · product 267` for `630 / 267`."""
    keys = list(facts.config.data.keys)
    if len(keys) == 1 or " / " not in message:
        return message
    bare = pl.concat_str(keys, separator=" / ")
    found = facts.panel.series.filter(pl.lit(message).str.contains(bare, literal=True))
    names = {" / ".join(row): " · ".join(map(labelled, keys, row)) for row in found[keys].rows()}
    longest_first = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
    named = re.compile(rf"(?:(?<=[:;] )|(?<= of ))({longest_first})(?:( / )|(?=[ ;.]|$))")
    return named.sub(lambda it: names[it[1]] + " · " * bool(it[2]), message) if names else message


def with_todays_names(evidence: Evidence, facts: Facts) -> Evidence:
    """Its worst series also get their `address` on the page, unless they have gone."""
    config, names = facts.config, {}
    if config.clusters:
        clusters = facts.panel.series[list(config.clusters)].unique()
        stored = (clipped(" / ".join("?" if part is None else part for part in row)) for row in clusters.rows())
        names = dict(zip(stored, cluster_names(clusters, config), strict=True))
    groups = [
        line | {"group": names.get(line["group"], line["group"])} if line["by"] == "cluster" else line
        for line in evidence.groups
    ]
    worst = [
        line | {"name": " · ".join(map(labelled, config.data.keys, line["keys"]))}
        if series is None
        else line | {"name": facts.links([series])[0].text, "address": facts.address(series)}
        for line, series in zip(evidence.worst, facts.worst_series, strict=True)
    ]
    return replace(evidence, groups=groups, worst=worst)
