"""Values that were fitted for some series, looked up for any."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from shelfcast.config import Config
from shelfcast.models.inputs.elasticity.sample import labels
from shelfcast.models.inputs.nan_math import Floats


def groupings(config: Config) -> list[list[str]]:
    """The columns by which series may be alike."""
    keys, clusters = config.data.keys, config.clusters
    singly = [[name] for name in dict.fromkeys((*clusters, *(keys if len(keys) > 1 else ())))]
    return singly + [list(clusters)] * (len(clusters) > 1)


def identifying(series: pl.DataFrame, config: Config) -> pl.DataFrame:
    """The columns that `look_up_series` needs."""
    return series.select(list(dict.fromkeys((*config.data.keys, *config.clusters))))


def look_up_series(
    fitted: pl.DataFrame, values: Floats, series: pl.DataFrame, config: Config
) -> tuple[Floats, NDArray[np.bool_]]:
    """The values [series, ...], and which series are new. Those take the mean of the smallest group they are in."""
    found, missing = np.zeros((series.height, *values.shape[1:]), np.float32), np.ones(series.height, bool)
    by_size = sorted(groupings(config), key=lambda columns: -labels(fitted, columns).n_unique())
    new = missing
    for columns in (list(config.data.keys), *by_size, []):
        names, group, sizes = np.unique(
            labels(fitted, columns).to_numpy().astype(str), return_inverse=True, return_counts=True
        )
        own = labels(series, columns).cast(pl.Enum(names), strict=False).to_physical().cast(pl.Int64).fill_null(-1)
        here = missing & (own.to_numpy() >= 0)
        sums = np.add.reduceat(values[np.argsort(group, kind="stable")], np.cumsum(sizes) - sizes)
        found[here], missing[here] = (sums.T / sizes).T[own.to_numpy()[here]], False
        new = missing.copy() if new is missing else new
        if not missing.any():
            break
    return found, new
