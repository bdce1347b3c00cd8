"""The martingale diagnostic of excess forecast volatility (Foster and Stine; used by the MQTransformer paper).

Fix the quantile that the first forecast of a period announced, and follow the probability `p` that each later
forecast gives to sales staying at or below it. If revisions carry only news, `p` is a martingale, and the sum of its
squared steps equals, on average, the square of the distance that it has moved. The excess is their difference.
"""

from collections.abc import Sequence

import numpy as np
import polars as pl
from numpy.typing import NDArray
from scipy.special import gammainc, gammaincinv

from .metrics import quantile_column, ratio_interval

Floats = NDArray[np.float64]

_PERIOD = ("series", "target", "time")
_SHAPES = np.geomspace(1e6, 0.02, 2000)
_TINY = 1e-9
_SCHEMA = {
    "level": pl.Float64,
    "lead": pl.Int64,
    "excess": pl.Float64,
    "low": pl.Float64,
    "high": pl.Float64,
    "periods": pl.Int64,
}


def excess_volatility(
    rows: pl.DataFrame, levels: Sequence[float], confidence: float = 0.95, seed: int = 0
) -> pl.DataFrame:
    """The diagnostic for two quantiles, from scored rows whose origins are one period apart.

    There is one row for each `level` and `lead`, down to lead 0, where the actual is known. `excess` is zero for an
    efficient forecaster, positive for one that jitters, and negative for one that is slow to take in news; `low` and
    `high` are its bootstrap interval over series. The result is empty if no period was forecast twice in a row.
    """
    pair = _fitted_levels(levels)
    paths = _paths(rows, pair) if pair else None
    if pair is None or paths is None:
        return pl.DataFrame(schema=_SCHEMA)
    leads = paths["lead"].n_unique()

    def matrix(column: str) -> Floats:
        return paths[column].cast(pl.Float64).to_numpy().reshape(-1, leads)

    quantiles = {level: matrix(quantile_column(level)) for level in pair}
    shape, scale = _fit_gamma(quantiles)
    # Demand weights come from the first forecast: weighting by the actual would bias a true martingale.
    weight = np.maximum(matrix("mean")[:, 0], _TINY)
    series_starts = np.unique(matrix("series")[:, 0], return_index=True)[1]
    tables = []
    for level, forecasts in quantiles.items():
        announced = forecasts[:, :1]
        chance = np.hstack([gammainc(shape, announced / scale), matrix("actual")[:, :1] <= announced])
        weighted = np.add.reduceat(_excess(chance) * weight[:, None], series_starts)
        low, high = ratio_interval(weighted, np.add.reduceat(weight, series_starts), confidence, seed)
        columns = level, np.arange(leads, -1, -1), weighted.sum(axis=0) / weight.sum(), low, high, len(weight)
        tables.append(pl.DataFrame(dict(zip(_SCHEMA, columns, strict=True)), schema=_SCHEMA))
    return pl.concat(tables)


def _fitted_levels(levels: Sequence[float]) -> tuple[float, float] | None:
    """The paper's 0.5 and 0.9, or the nearest that there are."""
    if len(levels) < 2:
        return None
    upper = min(sorted(levels)[1:], key=lambda level: abs(level - 0.9))
    return min((level for level in levels if level < upper), key=lambda level: abs(level - 0.5)), upper


def _paths(rows: pl.DataFrame, pair: tuple[float, float]) -> pl.DataFrame | None:
    """The periods with the longest unbroken run of forecasts down to lead 1, each from its first forecast on.

    A period whose first forecast fits no gamma distribution, such as one with a median of zero, is left out.
    """
    lead = pl.col("lead").cast(pl.Int64)
    runs = rows.filter(pl.col("actual").is_finite()).filter(lead == lead.rank("dense").over(_PERIOD))
    lower, upper = (pl.col(quantile_column(level)) for level in pair)
    starts = (lead == lead.max()) & (lead > 1) & (lower > 0) & (upper > lower)
    paths = runs.join(runs.filter(starts), on=_PERIOD, how="semi").sort(*_PERIOD, -lead)
    return None if paths.is_empty() else paths


def _fit_gamma(quantiles: dict[float, Floats]) -> tuple[Floats, Floats]:
    """The shape and scale of the gamma distributions that have two given quantiles. Their ratio fixes the shape."""
    (lower_level, lower), (upper_level, upper) = ((level, np.maximum(q, _TINY)) for level, q in quantiles.items())
    spreads = np.log(gammaincinv(_SHAPES, upper_level) / gammaincinv(_SHAPES, lower_level))
    shape = np.exp(np.interp(np.log(upper / lower), spreads, np.log(_SHAPES)))
    return shape, upper / gammaincinv(shape, upper_level)


def _excess(chance: Floats) -> Floats:
    """[period, step]: the quadratic variation so far, less the squared distance from the start."""
    steps = np.diff(chance, axis=1, prepend=chance[:, :1])
    return np.cumsum(steps**2, axis=1) - (chance - chance[:, :1]) ** 2
