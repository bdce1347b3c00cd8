"""The response to price that a model implies."""

import numpy as np
import polars as pl

from ..data.panel import Panel
from ..demand import Predicts

_SHARES_OF_PRICE = (0.95, 0.85)
"""Both are cuts, so the attention that any new label draws does not count as a response to its price."""


def implied_elasticity(model: Predicts, panel: Panel) -> pl.DataFrame:
    """By cluster and priced target: the % change in live series' demand for each % change in the whole plan.

    `elasticity` weights the series by their demand, and `low` and `high` hold the middle 80% of them. The table is
    empty for a model with no monotone price.
    """
    config, clusters = panel.config, list(panel.config.clusters)
    if not (config.data.prices and model.monotone):
        labels = [(name, pl.String) for name in (*clusters, "target")]
        figures = [(name, pl.Float64) for name in ("elasticity", "low", "high")]
        return pl.DataFrame(schema=[*labels, ("series", pl.UInt32), *figures])
    curves = model.curves(panel)
    future, parts = curves.future, []
    for target, column in config.data.prices.items():
        moves = [config.data.prices.get(other) == column for other in config.data.targets]
        totals = (
            curves.mean((future.prices * np.where(moves, share, 1).astype(np.float32))[:, None]).sum(axis=(1, 2))
            for share in _SHARES_OF_PRICE
        )
        dear, cheap = (pl.Series(total[:, config.data.targets.index(target)], dtype=pl.Float64) for total in totals)
        priced = ~np.isnan(future.prices[:, 0, config.data.targets.index(target)])
        series = panel.series[future.series].select(*clusters, target=pl.lit(target), _dear=dear, _cheap=cheap)
        parts.append(series.filter(priced & (dear > 0).to_numpy()))

    def elasticity(dear: pl.Expr, cheap: pl.Expr) -> pl.Expr:
        return (cheap / dear).log() / np.log(_SHARES_OF_PRICE[1] / _SHARES_OF_PRICE[0])

    each = elasticity(pl.col("_dear"), pl.col("_cheap"))
    overall = elasticity(pl.col("_dear").sum(), pl.col("_cheap").sum())
    return (
        pl.concat(parts)
        .group_by(*clusters, "target")
        .agg(series=pl.len(), elasticity=overall, low=each.quantile(0.1), high=each.quantile(0.9))
        .sort("target", *clusters)
    )
