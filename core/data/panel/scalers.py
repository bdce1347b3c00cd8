"""One scaler for each cluster of series, with fallback to its parent."""

from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from .panel import Panel
from .windows import Span

FEWEST_VALUES = 30
"""A cluster with fewer values of a column takes its parent's scaler for that column."""


@dataclass(frozen=True)
class ClusterScalers:
    """The mean and spread of each numeric column: of sizes for targets, and of logarithms for prices."""

    table: pl.DataFrame
    """`cluster` (a list of values, from none for the global scaler to one for each cluster column), `column`,
    `count`, `mean` and `spread`."""

    @classmethod
    def fit(cls, panel: Panel, span: Span) -> "ClusterScalers":
        columns = [column for column in panel.columns if column not in panel.labels]
        by_series = _moments(panel, columns, span)
        moments = pl.concat(
            pl.DataFrame(sums, ["count", "sum", "squares"], orient="col").with_columns(
                series=panel.everyone, column=pl.lit(column)
            )
            for column, sums in zip(columns, by_series, strict=True)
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
        kinds, kind_of = _kinds(series, clusters)
        mean, spread = np.zeros(kinds.height), np.ones(kinds.height)
        table = self.table.filter(pl.col("column") == column)
        for depth, level in enumerate(_lineage(kinds, clusters)):
            found = level.to_frame().join(table, on="cluster", how="left", maintain_order="left")
            own_mean, own_spread = found["mean"].to_numpy(), found["spread"].to_numpy()
            varies = own_spread > 1e-6 * np.abs(own_mean)
            mean = np.where(varies if depth else ~np.isnan(own_mean), own_mean, mean)
            spread = np.where(varies, own_spread, spread)
        return mean[kind_of], spread[kind_of]


def _kinds(series: pl.DataFrame, clusters: tuple[str, ...]) -> tuple[pl.DataFrame, NDArray[np.integer]]:
    """One series of each cluster, and each series' place among those."""
    if not clusters:
        return series.head(1), np.zeros(series.height, dtype=np.int64)
    kinds = series.select(clusters).unique()
    places = series.join(kinds.with_row_index("_place"), on=clusters, nulls_equal=True, maintain_order="left")
    return kinds, places["_place"].to_numpy()


def _lineage(series: pl.DataFrame, clusters: tuple[str, ...]) -> list[pl.Series]:
    """Each series' cluster at every depth, from the global one down."""
    everything = pl.Series("cluster", [[]], dtype=pl.List(pl.String)).new_from_index(0, series.height)
    below = (pl.concat_list(pl.col(clusters[: depth + 1]).fill_null("")) for depth in range(len(clusters)))
    return [everything, *(series.select(cluster=level).to_series() for level in below)]


def _moments(panel: Panel, columns: list[str], span: Span) -> NDArray[np.float64]:
    """[column, 3, series]: the count, the sum and the sum of squares within a span."""
    data, moments = panel.config.data, np.zeros((len(columns), 3, panel.series.height))
    for block in panel.blocks(*span.row_range(panel)):
        for place, column in enumerate(columns):
            values = block.columns[panel.columns.index(column)]
            values = (
                np.abs(values) if column in data.targets else np.log(values) if column in data.price_columns else values
            )
            known = ~np.isnan(values)
            values = np.where(known, values, 0).astype(np.float64)
            moments[place][:, block.series] = [block.sums(each) for each in (known, values, values**2)]
    return moments
