"""The response to price that a model implies."""

from dataclasses import replace

import numpy as np
import polars as pl

from shelfcast.config import Config
from shelfcast.data.panel import Panel
from shelfcast.demand import DemandCurves, Predicts

from .tables import priced_with

_SHARES_OF_PRICE = (0.95, 0.85)
"""Both are cuts, so the attention that any new label draws does not count as a response to its price."""
SERIES_FOR_ELASTICITY, _FEWEST_IN_CLUSTER = 4096, 30
_SERIES_AT_ONCE = 4096


def implied_elasticity(model: Predicts, panel: Panel) -> pl.DataFrame:
    """By cluster and priced target: the % change in live series' demand for each % change in the whole plan.

    `elasticity` weights the series by their demand, and `low` and `high` hold the middle 80% of them. Past a few
    thousand live series, each large cluster is judged by a seeded sample, and its `series` is scaled up from that.
    The table is empty for a model with no monotone price.
    """
    config = panel.config
    if not (config.data.prices and model.monotone and panel.live.any()):
        labels = [(name, pl.String) for name in (*config.clusters, "target")]
        figures = [(name, pl.Float64) for name in ("elasticity", "low", "high")]
        return pl.DataFrame(schema=[*labels, ("series", pl.UInt32), *figures])
    sample, parts = _sample(panel), []
    for batch in sample.iter_slices(_SERIES_AT_ONCE):
        some = replace(panel, live=np.isin(panel.everyone, batch["_series"].to_numpy()))
        parts.append(_demands(model.curves(some), panel))
    return _by_cluster(pl.concat(parts).join(sample, on="_series", maintain_order="left"), config)


def elasticity_of(curves: DemandCurves, panel: Panel) -> pl.DataFrame:
    """The same table for the series of some curves that are at hand."""
    return _by_cluster(_demands(curves, panel).with_columns(_stands_for=1.0), panel.config)


def _sample(panel: Panel) -> pl.DataFrame:
    """Live `_series`, drawn from each cluster in turn, and the number of series that each `_stands_for`."""
    series = np.random.default_rng(0).permutation(np.flatnonzero(panel.live))
    live = panel.series[series].with_columns(_series=series, _all=0)
    cluster = [*panel.config.clusters, "_all"]
    live = live.with_columns(_turn=pl.int_range(pl.len()).over(cluster), _size=pl.len().over(cluster))
    drawn = live.filter(
        (pl.col("_turn").rank("ordinal") <= SERIES_FOR_ELASTICITY) | (pl.col("_turn") < _FEWEST_IN_CLUSTER)
    )
    return drawn.select("_series", _stands_for=pl.col("_size") / pl.len().over(cluster)).sort("_series")


def _demands(curves: DemandCurves, panel: Panel) -> pl.DataFrame:
    """For each `_series` and target with a price and any demand: its cluster, and its `_dear` and `_cheap` totals."""
    config, future, parts = panel.config, curves.future, []
    for target in config.data.prices:
        channel, moves = config.data.targets.index(target), priced_with(target, config)
        plans = (future.prices * np.where(moves, share, 1).astype(np.float32) for share in _SHARES_OF_PRICE)
        dear, cheap = (curves.mean(plan[:, None]).sum(axis=(1, 2))[:, channel].astype(np.float64) for plan in plans)
        rows = panel.series[future.series].select(
            *config.clusters, target=pl.lit(target), _series=future.series, _dear=dear, _cheap=cheap
        )
        parts.append(rows.filter(~np.isnan(future.prices[:, 0, channel]) & (dear > 0)))
    return pl.concat(parts)


def _by_cluster(demands: pl.DataFrame, config: Config) -> pl.DataFrame:
    def elasticity(dear: pl.Expr, cheap: pl.Expr) -> pl.Expr:
        return (cheap / dear).log() / np.log(_SHARES_OF_PRICE[1] / _SHARES_OF_PRICE[0])

    each = elasticity(pl.col("_dear"), pl.col("_cheap"))
    overall = elasticity(pl.col("_dear").sum(), pl.col("_cheap").sum())
    count = pl.col("_stands_for").sum().round().cast(pl.UInt32)
    return (
        demands.group_by(*config.clusters, "target")
        .agg(series=count, elasticity=overall, low=each.quantile(0.1), high=each.quantile(0.9))
        .sort("target", *config.clusters)
    )
