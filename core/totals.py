"""Totals of forecasts. Means add. Quantiles do not, so a total's range comes from how its parts' errors move together.

With spreads s and one correlation r between all pairs of parts, a total's variance is (1 - r) sum(s^2) + r sum(s)^2.
The total is gamma-distributed with that variance, and r is the value at which the backtest's 10% to 90% ranges
held 80% of the actual totals.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray
from scipy.special import gammaincinv

from .config import Config
from .evaluation.metrics import quantile_column

_DECILES = [quantile_column(step / 10) for step in range(1, 10)]
_SPREAD_OF_NORMAL_DECILES = 0.774
_CANDIDATES = np.append(0, np.geomspace(1e-4, 1, 41))
_USUAL_CORRELATION, _USUAL_WEIGHT = 0.1, 8
"""Where the backtest has few totals, the correlation is drawn to this value, as if by this many more."""
_MOST_TOTALS_FITTED = 4000
_REPORT = {"level": pl.String, "over": pl.String, "coverage": pl.Float64, "rows": pl.Int64, "correlation": pl.Float64}


@dataclass(frozen=True)
class _Total:
    columns: tuple[str, ...]
    over: str
    """`period`, or `horizon` for the sum of all periods."""

    @property
    def level(self) -> str:
        return ", ".join(self.columns) or "all"

    def sums(self, rows: pl.DataFrame, series: pl.DataFrame) -> pl.DataFrame:
        squares = pl.mean_horizontal((pl.col(name) - pl.col("mean")) ** 2 for name in _DECILES)
        spread = squares.sqrt() / _SPREAD_OF_NORMAL_DECILES
        rows = rows.select(pl.col("^(target|origin|time|mean|actual)$"), _spread=spread).with_columns(
            *(series[name].gather(rows["series"]) for name in self.columns)
        )
        by = [*self.columns, "target", "origin", *(["time"] if self.over == "period" else [])]
        sums = [
            pl.col("^(mean|actual)$").sum(),
            (pl.col("_spread") ** 2).sum().alias("_apart"),
            pl.sum("_spread").pow(2).alias("_together"),
        ]
        return rows.group_by(by).agg(sums).sort(by)


def forecast_totals(
    rows: pl.DataFrame, series: pl.DataFrame, config: Config, correlations: dict[str, float]
) -> pl.DataFrame:
    """`level`, `over`, the levels' columns, `target`, `time`, `mean`, quantiles and `origin`.

    `rows` hold `series`, `target`, `time`, `origin`, `mean` and the deciles. A column that a total adds over is null.
    """
    parts = []
    for total in _totals(config):
        sums = total.sums(rows, series)
        quantiles = _quantiles(
            sums, correlations.get(f"{total.level}/{total.over}", _USUAL_CORRELATION), config.quantiles
        )
        ranges = [
            pl.Series(quantile_column(level), values) for level, values in zip(config.quantiles, quantiles, strict=True)
        ]
        parts.append(sums.with_columns(*ranges, level=pl.lit(total.level), over=pl.lit(total.over)))
    columns = dict.fromkeys(column for total in _totals(config) for column in total.columns)
    table = pl.concat([*parts, rows.select("time").clear()], how="diagonal")
    return table.select(
        "level", "over", *columns, "target", "time", "mean", *map(quantile_column, config.quantiles), "origin"
    )


def backtest_totals(rows: pl.DataFrame, series: pl.DataFrame, config: Config) -> pl.DataFrame:
    """For each kind of total: its correlation, and the coverage of later origins under that of earlier ones."""
    if not config.totals or rows.is_empty():
        return pl.DataFrame(schema=_REPORT)
    origins = rows["origin"].unique().sort()
    halfway, report = origins[len(origins) // 2], []
    earlier, later = rows.filter(pl.col("time") < halfway), rows.filter(pl.col("origin") >= halfway)
    for total in _totals(config):
        tested = total.sums(later, series)
        coverage = _coverage(tested, _correlation(total.sums(earlier, series)))
        report.append((total.level, total.over, coverage, tested.height, _correlation(total.sums(rows, series))))
    return pl.DataFrame(report, schema=_REPORT, orient="row")


def correlations_of(report: pl.DataFrame) -> dict[str, float]:
    return {f"{level}/{over}": value for level, over, value in report.select("level", "over", "correlation").rows()}


def _totals(config: Config) -> Iterator[_Total]:
    """Each level by period and over the horizon, and each series over the horizon."""
    for columns in dict.fromkeys(config.totals):
        if set(columns) != set(config.data.keys):
            yield from (_Total(columns, "period"), _Total(columns, "horizon"))
    yield _Total(config.data.keys, "horizon")


def _quantiles(sums: pl.DataFrame, correlation: float, levels: Sequence[float]) -> NDArray[np.float64]:
    mean = sums["mean"].to_numpy()
    variance = (1 - correlation) * sums["_apart"].to_numpy() + correlation * sums["_together"].to_numpy()
    shape = np.clip(mean**2 / np.maximum(variance, 1e-18), 1e-3, 1e9)
    quantiles: NDArray[np.float64] = gammaincinv(shape, np.array(levels)[:, None]) * mean / shape
    return quantiles


def _coverage(sums: pl.DataFrame, correlation: float) -> float:
    """A gamma quantile is never zero, so a total of zero counts as inside a range that starts near it."""
    (low, high), actual = _quantiles(sums, correlation, (0.1, 0.9)), sums["actual"].to_numpy()
    return float(np.mean((actual >= low * (low > 0.05 * high)) & (actual <= high)))


def _correlation(sums: pl.DataFrame) -> float:
    if sums.is_empty():
        return _USUAL_CORRELATION
    sample = sums.gather_every(-(-sums.height // _MOST_TOTALS_FITTED))
    enough = next((value for value in _CANDIDATES if _coverage(sample, value) >= 0.8), 1.0)
    evidence = sums.select(pl.col("^(origin|time)$")).n_unique() if sums.height < 100 else sums.height
    return float((evidence * enough**0.5 + _USUAL_WEIGHT * _USUAL_CORRELATION**0.5) / (evidence + _USUAL_WEIGHT)) ** 2
