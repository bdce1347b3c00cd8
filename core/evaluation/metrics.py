"""Accuracy metrics over scored rows.

Scored rows hold one forecast each, beside what happened:

- `series` (integer) and `target` (text) identify a series; `origin`, `time` and `lead` (from 1) place the row;
- `actual`, `mean` and a `q0.1`-style column for each quantile level;
- `naive_mae` and `naive_mse`, the series' in-sample seasonal-naive errors before the origin. Where one is null or
  zero, the row is left out of the metrics that it scales;
- `cluster` (text), `promotion`, `holiday` and `launch` (Boolean), for the breakdown. A launch is a series with no
  sales before the origin.
"""

from collections.abc import Sequence

import numpy as np
import polars as pl
from numpy.typing import NDArray

METRICS = (
    *("wql", "sql", "wmape", "mae", "mse", "rmse", "mase", "rmsse"),
    *("bias", "wbias", "rmae", "rrse", "corr", "coverage"),
)
BREAKDOWNS = ("target", "lead", "cluster", "promotion", "holiday", "launch")

_RESAMPLES = 1000
_ACTUAL = pl.col("actual").cast(pl.Float64)
_MEAN = pl.col("mean").cast(pl.Float64)


def quantile_column(level: float) -> str:
    return f"q{float(level)}"


def pinball(levels: Sequence[float]) -> pl.Expr:
    """Twice the pinball loss of a row, averaged over levels. For the median alone it is the absolute error."""
    errors = {level: _ACTUAL - pl.col(quantile_column(level)) for level in levels}
    losses = [error * (level - (error < 0).cast(pl.Float64)) for level, error in errors.items()]
    return (2 * pl.sum_horizontal(losses, ignore_nulls=False) / len(losses)).alias("pinball")


def interval_levels(levels: Sequence[float]) -> tuple[float, float] | None:
    """The levels between which coverage is measured: 0.1 and 0.9, or else the outermost pair."""
    if 0.1 in levels and 0.9 in levels:
        return 0.1, 0.9
    return (min(levels), max(levels)) if len(set(levels)) > 1 else None


def score(rows: pl.DataFrame, levels: Sequence[float], by: Sequence[str] = ()) -> pl.DataFrame:
    """The `by` columns, `METRICS` and `rows`, for each group. An undefined metric is null."""
    known = rows.lazy().filter(_ACTUAL.is_finite())
    per_series = known.group_by(*dict.fromkeys([*by, "series", "target"])).agg(**_series_sums(levels))
    metrics = {name: pl.when(value.is_finite()).then(value) for name, value in _metrics().items()}
    columns = {**metrics, "rows": pl.col("_rows").sum().cast(pl.Int64)}
    scores = per_series.group_by(*by).agg(**columns).sort(*by) if by else per_series.select(**columns)
    return scores.select(*by, *METRICS, "rows").collect()


def breakdown(rows: pl.DataFrame, levels: Sequence[float]) -> pl.DataFrame:
    """Scores overall and by each of the `BREAKDOWNS` that the rows have, labelled by `by` and `group`."""
    parts = [score(rows, levels).select(pl.lit("overall").alias("by"), pl.lit("all").alias("group"), pl.all())]
    for column in (name for name in BREAKDOWNS if name in rows.columns and (name != "launch" or rows[name].any())):
        labels = pl.lit(column).alias("by"), pl.col(column).cast(pl.String).alias("group")
        parts.append(score(rows, levels, [column]).select(*labels, pl.exclude(column)))
    return pl.concat(parts)


def bias_of(rows: pl.DataFrame) -> float | None:
    """The metric `bias` alone."""
    excess, volume = rows.select((_MEAN - _ACTUAL).sum(), _ACTUAL.abs().sum()).row(0)
    return excess / volume if volume else None


def ratio_interval(
    above: NDArray[np.float64], below: NDArray[np.float64], confidence: float, seed: int
) -> NDArray[np.float64]:
    """The bootstrap interval [low or high, ...] of `above.sum(0) / below.sum()`, resampling along the first axis."""
    random = np.random.default_rng(seed)
    units = len(below)
    draws = (np.bincount(random.integers(units, size=units), minlength=units) for _ in range(_RESAMPLES))
    ratios = [counts @ above / max(float(counts @ below), 1e-12) for counts in draws]
    return np.quantile(ratios, [(1 - confidence) / 2, (1 + confidence) / 2], axis=0)


def _series_sums(levels: Sequence[float]) -> dict[str, pl.Expr]:
    """All that the metrics need to know of one series."""
    loss = pinball(levels)
    absolute = (_ACTUAL - (pl.col(quantile_column(0.5)) if 0.5 in levels else _MEAN)).abs()
    squared = (_ACTUAL - _MEAN) ** 2
    mae_scale, mse_scale = (_usable(pl.col(name)) for name in ("naive_mae", "naive_mse"))
    both_vary = (_ACTUAL.max() > _ACTUAL.min()) & (_MEAN.max() > _MEAN.min())
    return {
        "_rows": pl.len(),
        "_actual": _ACTUAL.sum(),
        "_lowest": _ACTUAL.min(),
        "_highest": _ACTUAL.max(),
        "_volume": _ACTUAL.abs().sum(),
        "_spread": _ACTUAL.var(ddof=0) * pl.len(),
        "_excess": (_MEAN - _ACTUAL).sum(),
        "_loss": loss.sum(),
        "_absolute": absolute.sum(),
        "_squared": squared.sum(),
        "_scaled_rows": mae_scale.count(),
        "_scaled_loss": (loss / mae_scale).sum(),
        "_scaled_absolute": (absolute / mae_scale).sum(),
        "_rmsse": (squared / mse_scale).mean().sqrt(),
        "_corr": pl.when(both_vary).then(pl.corr(_ACTUAL, _MEAN)),
        "_covered": _covered(levels),
    }


def _usable(scale: pl.Expr) -> pl.Expr:
    return pl.when(scale.is_finite() & (scale > 0)).then(scale.cast(pl.Float64))


def _covered(levels: Sequence[float]) -> pl.Expr:
    if not (pair := interval_levels(levels)):
        return pl.lit(float("nan"))
    low, high = (pl.col(quantile_column(level)) for level in pair)
    return _ACTUAL.is_between(low, high).sum()


def _metrics() -> dict[str, pl.Expr]:
    """Each metric from the sums of a group's series."""

    def total(name: str) -> pl.Expr:
        return pl.col(f"_{name}").cast(pl.Float64).sum()

    rows = pl.col("_rows")
    between_series = (rows * (pl.col("_actual") / rows - total("actual") / total("rows")) ** 2).sum()
    varies = pl.col("_highest").max() > pl.col("_lowest").min()
    return {
        "wql": total("loss") / total("volume"),
        "sql": total("scaled_loss") / total("scaled_rows"),
        "wmape": total("absolute") / total("volume"),
        "mae": total("absolute") / total("rows"),
        "mse": total("squared") / total("rows"),
        "rmse": (total("squared") / total("rows")).sqrt(),
        "mase": total("scaled_absolute") / total("scaled_rows"),
        "rmsse": pl.col("_rmsse").mean(),
        "bias": total("excess") / total("volume"),
        "wbias": (pl.col("_volume") * pl.col("_excess").abs() / rows).sum() / total("volume"),
        "rmae": total("absolute") / _usable(total("actual")),
        "rrse": pl.when(varies).then((total("squared") / (total("spread") + between_series)).sqrt()),
        "corr": pl.col("_corr").mean(),
        "coverage": total("covered") / total("rows"),
    }


def cluster_labels(series: pl.DataFrame, clusters: Sequence[str]) -> pl.Series:
    """Each series' cluster, as scores are broken down by it."""
    label = pl.concat_str(pl.col(clusters).fill_null("?"), separator=" / ") if clusters else pl.repeat("all", pl.len())
    return series.select(cluster=label).to_series()


def factor(before: float, now: float) -> float:
    """How many times larger the larger is. It is finite, for JSON."""
    smaller, larger = sorted((before, now))
    return larger / max(smaller, larger * 1e-9) if larger else 1.0
