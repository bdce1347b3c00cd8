"""A stored backtest names series and clusters by their bare values. The page labels them."""

from dataclasses import replace

from .evidence import Evidence
from .facts import Facts
from .words import clipped, cluster_names, labelled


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
