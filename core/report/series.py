"""The series that a page holds: which ones, and their sales, forecasts and prices."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from shelfcast.config import Config
from shelfcast.data.time.timeline import Ints
from shelfcast.evaluation.metrics import quantile_column

from .blocks import numbers
from .facts import Facts
from .response import Response
from .words import clipped, cluster_names, moment, series_names

_MOST_SERIES, _MOST_VALUES = 300, 300_000
"""A value takes at most a dozen bytes, so these keep the file under 10 MB, with the 5 MB of plotly."""
_SHORTEST_HISTORY, _LONGEST_HISTORY, _MOST_BANDS = 60, 400, 2


def choose(facts: Facts, linked: Sequence[int]) -> dict[int, str]:
    """Each chosen series and why, largest first: the worst, those that tables link to, the largest and a sample."""
    config = facts.config
    by_size = facts.forecast_rows.group_by("series").agg(pl.sum("mean")).sort("mean", "series", descending=True)
    live = by_size["series"].to_list()
    each = (2 * _history(config) + (4 + 2 * _MOST_BANDS) * config.horizon) * (len(config.data.targets) + 1)
    room = int(np.clip(_MOST_VALUES // each, 3, _MOST_SERIES))
    chosen = dict.fromkeys(_worst(facts)[: room // 3], "worst")
    shuffled = np.random.default_rng(0).permutation(live).tolist()
    for reason, candidates in (("", linked[: room // 3]), ("largest", live[: room // 2]), ("sample", shuffled[:room])):
        for series in candidates:
            if len(chosen) < room:
                chosen.setdefault(series, reason)
    rank = {series: place for place, series in enumerate(live)}
    complete = rank.keys() <= chosen.keys()
    ordered = sorted(chosen.items(), key=lambda pair: rank.get(pair[0], len(live)))
    return {series: "" if complete and reason != "worst" else reason for series, reason in ordered}


def explorer(facts: Facts, chosen: dict[int, str], response: Response | None) -> dict[str, Any]:
    """What page/series.js draws. A series' lists all start at its first period, or at its `origin` for forecasts."""
    panel, config = facts.panel, facts.config
    series = np.array(list(chosen))
    forecasts, previous = (_parts(rows, list(chosen), "target") for rows in (facts.forecast_rows, facts.previous_rows))
    plans = _parts(facts.plan_rows, list(chosen))
    origins = panel.row_from(series, panel.origin)
    starts = np.maximum(panel.offsets[series], origins - _history(config))
    described = panel.series[series]
    names, clusters = series_names(described, config), cluster_names(described, config)
    labels: dict[Any, int] = {}
    entries = []
    for place, number in enumerate(chosen):
        past = np.arange(starts[place], origins[place])
        times = panel.clock.starts(panel.tick_of(np.full(len(past), number), past)).tolist()
        own = forecasts.get((number, config.data.targets[0]))
        ahead = [] if own is None else _starts(facts, own["time"])
        rows = np.arange(starts[place], min(origins[place] + len(ahead), panel.offsets[number + 1]))
        targets = [
            _history_of(facts, target, past, rows)
            | _forecast_of(
                facts, target, forecasts.get((number, target)), previous.get((number, target)), plans.get((number,))
            )
            | {"response": response.of_series(number, target) if response else None}
            for target in config.data.targets
        ]
        entries.append(
            {"id": number, "name": names[place], "cluster": clusters[place] if config.clusters else ""}
            | {"reason": chosen[number], "origin": len(past), "targets": targets}
            | {"times": [labels.setdefault(time, len(labels)) for time in (*times, *ahead)]}
        )
    return {
        "series": entries,
        "times": [moment(time, config) for time in labels],
        "targets": [clipped(target) for target in config.data.targets],
        "first_target": config.data.targets.index(config.data.stocked_target or config.data.targets[0]),
        "bands": [f"{low:.0%} to {high:.0%} range" for low, high in _bands(config)],
    }


def _history(config: Config) -> int:
    return int(np.clip(4 * config.horizon, _SHORTEST_HISTORY, _LONGEST_HISTORY))


def _bands(config: Config) -> list[tuple[float, float]]:
    """Pairs of quantiles, from the outside in."""
    levels = config.quantiles
    return list(zip(levels, reversed(levels), strict=True))[: min(len(levels) // 2, _MOST_BANDS)]


def _worst(facts: Facts) -> list[int]:
    if not (facts.evidence and facts.evidence.worst):
        return []
    schema = dict.fromkeys(facts.config.data.keys, pl.String)
    keys = pl.DataFrame([line["keys"] for line in facts.evidence.worst], schema=schema, orient="row")
    return facts.numbered(keys)["series"].drop_nulls().unique(maintain_order=True).to_list()


def _parts(rows: pl.DataFrame | None, series: list[int], *by: str) -> dict[tuple[Any, ...], pl.DataFrame]:
    """Each series' rows in the order of time, split further by some columns."""
    if rows is None:
        return {}
    return rows.filter(pl.col("series").is_in(series)).sort("time").partition_by("series", *by, as_dict=True)


def _starts(facts: Facts, times: pl.Series) -> list[Any]:
    """A published month or quarter may be labelled by its last day."""
    clock = facts.panel.clock
    return [clock.start(clock.tick_at(time)) for time in times] if clock.period.months else times.to_list()


def _history_of(facts: Facts, target: str, past: Ints, rows: Ints) -> dict[str, Any]:
    price = facts.config.data.prices.get(target)
    prices = numbers(facts.panel.column(price)[rows]) if price else None
    return {"actual": numbers(facts.panel.column(target)[past]), "price": prices}


def _forecast_of(
    facts: Facts, target: str, own: pl.DataFrame | None, previous: pl.DataFrame | None, plan: pl.DataFrame | None
) -> dict[str, Any]:
    if own is None:
        return {"mean": [], "bands": []}

    def aligned(other: pl.DataFrame, column: str) -> list[Any]:
        by_time = dict(zip(other["time"].to_list(), other[column].to_list(), strict=True))
        return numbers([by_time.get(time, np.nan) for time in own["time"].to_list()])

    bands = [[numbers(own[quantile_column(level)]) for level in pair] for pair in _bands(facts.config)]
    drawn = {"mean": numbers(own["mean"]), "bands": bands}
    if previous is not None:
        drawn["previous"] = aligned(previous, "mean")
    if plan is not None and target == facts.config.data.stocked_target:
        drawn["markdown"] = aligned(plan, "price")
    return drawn
