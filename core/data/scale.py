"""One scaler for each cluster of series, with fallback to its parent."""

from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from .panel import Panel

FEWEST_VALUES = 30
"""A cluster with fewer values of a column takes its parent's scaler for that column."""


@dataclass(frozen=True)
class ClusterScalers:
    """The mean and spread of each numeric column: of sizes for targets, and of logarithms for prices."""

    table: pl.DataFrame
    """`cluster` (a list of values, from none for the global scaler to one for each cluster column), `column`,
    `count`, `mean` and `spread`."""

    @classmethod
    def fit(cls, panel: Panel, training_rows: NDArray[np.bool_]) -> "ClusterScalers":
        moments = pl.concat(
            _moments(panel, column, training_rows) for column in panel.columns if column not in panel.labels
        )
        levels = []
        for depth, clusters in enumerate(_lineage(panel.series, panel.config.clusters)):
            sums = (
                moments.with_columns(cluster=clusters.gather(moments["series"]))
                .group_by("cluster", "column", maintain_order=True)
                .agg(pl.col("count", "sum", "squares").implode())
                .with_columns(pl.col("count", "sum", "squares").list.sum())
                .filter(pl.col("count") >= (FEWEST_VALUES if depth else 1))
            )
            mean = pl.col("sum") / pl.col("count")
            spread = (pl.col("squares") / pl.col("count") - mean**2).clip(lower_bound=0).sqrt()
            levels.append(sums.select("cluster", "column", "count", mean=mean, spread=spread))
        return cls(pl.concat(levels))

    def of(
        self, series: pl.DataFrame, clusters: tuple[str, ...], column: str
    ) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Each series' mean and spread. A column that is constant in a cluster keeps its parent's."""
        mean, spread = np.zeros(series.height), np.ones(series.height)
        table = self.table.filter(pl.col("column") == column)
        for depth, level in enumerate(_lineage(series, clusters)):
            found = level.to_frame().join(table, on="cluster", how="left", maintain_order="left")
            own_mean, own_spread = found["mean"].to_numpy(), found["spread"].to_numpy()
            varies = own_spread > 1e-6 * np.abs(own_mean)
            mean = np.where(varies if depth else ~np.isnan(own_mean), own_mean, mean)
            spread = np.where(varies, own_spread, spread)
        return mean, spread


def _lineage(series: pl.DataFrame, clusters: tuple[str, ...]) -> list[pl.Series]:
    """Each series' cluster at every depth, from the global one down."""
    everything = pl.Series("cluster", [[]], dtype=pl.List(pl.String)).new_from_index(0, series.height)
    below = (pl.concat_list(pl.col(clusters[: depth + 1]).fill_null("")) for depth in range(len(clusters)))
    return [everything, *(series.select(cluster=level).to_series() for level in below)]


def _moments(panel: Panel, column: str, training_rows: NDArray[np.bool_]) -> pl.DataFrame:
    values, data = panel.column(column), panel.config.data
    used = training_rows & ~np.isnan(values)
    values = np.abs(values) if column in data.targets else np.log(values) if column in data.price_columns else values
    values = np.where(used, values, 0).astype(np.float64)
    sums = {"count": used, "sum": values, "squares": values**2}
    frame = pl.DataFrame({"series": panel.everyone} | {name: panel.sum_by_series(rows) for name, rows in sums.items()})
    return frame.with_columns(column=pl.lit(column))
