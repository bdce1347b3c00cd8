"""Scoring published forecasts as the actual sales arrive."""

from dataclasses import replace

import numpy as np
import polars as pl
from scipy.special import pdtrik

from shelfcast.config import Config
from shelfcast.data.grid import INTERVAL, SERIES, TICK, Grid
from shelfcast.data.grid.ignored import is_ignored
from shelfcast.data.grid.lifetime import opening_stock
from shelfcast.data.time.clock import wall_clock

from .metrics import cluster_labels, quantile_column

_ORIGIN = "_origin"
_FORECAST = (SERIES, "target", _ORIGIN)
_SEASONS_FOR_SCALE = 13


def score_forecasts(forecasts: pl.DataFrame, grid: Grid, config: Config) -> pl.DataFrame:
    """Scored rows, with keys and `model_version`, for published forecasts of any number of origins.

    Unknown, ignored and sold-out periods are left out. For intervals, a row is a recorded total that one forecast
    covers whole. Rows that lack a configured quantile, as they were published under other settings, are too.
    """
    values = ["mean", *map(quantile_column, config.quantiles)]
    placed = _placed(forecasts, values, grid, config)
    first_origin = placed.select(pl.col(_ORIGIN).min().fill_null(grid.origin)).item()
    data = config.data
    columns = [SERIES, TICK, *data.targets, *filter(None, [data.stockout]), *[INTERVAL] * (data.kind == "intervals")]
    rows = grid.shards.gather(lambda cells: _beside_actuals(placed, cells, first_origin, grid, config), columns)
    series = grid.series[rows[SERIES]]
    scored = rows.select(
        pl.col(SERIES).cast(pl.Int64).alias("series"),
        *("target", "origin", "time", "lead", "actual", *values, "naive_mae", "naive_mse", "model_version"),
    )
    scored = scored.with_columns(cluster_labels(series, config.clusters))
    keys = series.select(key for key in config.data.keys if key not in scored)
    return pl.DataFrame([*keys, *scored]).sort("series", "target", "origin", "time")


def _placed(forecasts: pl.DataFrame, values: list[str], grid: Grid, config: Config) -> pl.DataFrame:
    """The forecasts by the grid's series and ticks, with their leads."""
    keys, tick = list(config.data.keys), replace(grid.clock, timezone=None).tick
    forecasts = forecasts.with_columns(
        *(pl.lit(None, pl.Float64).alias(name) for name in values if name not in forecasts),
        pl.col(*keys, "target").cast(pl.String),
        tick(pl.lit(wall_clock(forecasts["time"]))).alias(TICK),
        tick(pl.lit(wall_clock(forecasts["origin"]))).alias(_ORIGIN),
    )
    placed = forecasts.drop_nulls(values).join(grid.series.select(keys).with_row_index(SERIES), on=keys)
    lead = pl.col(TICK).rank("dense").over(_FORECAST).cast(pl.Int64)
    return placed.select(*_FORECAST, TICK, "origin", "time", "model_version", pl.col(values).cast(float), lead=lead)


def _beside_actuals(
    placed: pl.DataFrame, cells: pl.DataFrame, first_origin: int, grid: Grid, config: Config
) -> pl.DataFrame:
    """The forecasts of one shard's series, with what was sold and the errors that scale them."""
    own = placed.filter(pl.col(SERIES).is_between(cells[SERIES].min(), cells[SERIES].max()))
    rows = own.join(_actuals(cells, grid, first_origin, config), on=(SERIES, "target", TICK)).sort(*_FORECAST, TICK)
    if config.data.kind == "intervals":
        no_scale = pl.lit(None, pl.Float64)
        return _whole_intervals(rows, config).with_columns(naive_mae=no_scale, naive_mse=no_scale)
    return rows.join(_naive_errors(cells, first_origin, config), on=(SERIES, "target"), how="left")


def _actuals(cells: pl.DataFrame, grid: Grid, first_tick: int, config: Config) -> pl.DataFrame:
    """One row for each series, target and period whose demand was seen, with the length of its interval."""
    data, parts = config.data, []
    interval = pl.col(INTERVAL) if data.kind == "intervals" else pl.col(TICK)
    length = pl.len().over(SERIES, INTERVAL) if data.kind == "intervals" else pl.lit(1)
    stock, ignored = opening_stock(grid.series, config), is_ignored(grid.series, grid.clock, config)
    for place, target in enumerate(data.targets):
        seen = pl.col(target).is_not_null() & (pl.col(TICK) >= first_tick) & ~ignored
        if data.stockout:
            seen &= pl.col(data.stockout).fill_null(0) <= 0
        if data.stock and target == data.stocked_target:
            # The period that sells the last unit counts, as the stock caps the forecast too.
            sold_before = pl.col(target).fill_null(0).cum_sum().shift(fill_value=0).over(SERIES)
            seen &= pl.lit(pl.Series(stock[:, place])).gather(pl.col(SERIES)) - sold_before > 1e-6
        columns = {INTERVAL: interval, "_length": length, "actual": pl.col(target).cast(pl.Float64), "_seen": seen}
        rows = cells.lazy().select(SERIES, TICK, target=pl.lit(target), **columns)
        parts.append(rows.filter("_seen").drop("_seen"))
    return pl.concat(parts).collect()


def _whole_intervals(rows: pl.DataFrame, config: Config) -> pl.DataFrame:
    """Means add up over an interval. Quantiles do not, so those of a longer total are a Poisson's with that mean."""
    summed = ("actual", "mean")
    totals = rows.group_by(*_FORECAST, INTERVAL, maintain_order=True).agg(
        pl.col(summed).sum(), pl.exclude(*_FORECAST, INTERVAL, *summed).first(), _covered=pl.len()
    )
    totals = totals.filter(pl.col("_covered") == pl.col("_length")).with_columns(pl.col("actual").round(6))
    for level in config.quantiles:
        poisson = pl.Series(np.nan_to_num(np.ceil(pdtrik(level, totals["mean"].to_numpy()))))
        published = pl.when(pl.col("_length") == 1).then(quantile_column(level))
        totals = totals.with_columns(published.otherwise(poisson))
    return totals


def _ticks_for_scale(config: Config) -> int:
    """How far before the earliest origin scoring reads."""
    return (_SEASONS_FOR_SCALE + 1) * max(config.period.cycles, default=1)


def _naive_errors(cells: pl.DataFrame, origin: int, config: Config) -> pl.DataFrame:
    """Each series' seasonal-naive errors in the seasons before the earliest origin."""
    before = cells.filter(pl.col(TICK).is_between(origin - _ticks_for_scale(config), origin - 1))
    series, ticks = before[SERIES].to_numpy(), before[TICK].to_numpy()
    places = series.astype(np.int64) * 2 * _ticks_for_scale(config) + ticks  # in order, so a search finds each pair
    wanted = places - max(config.period.cycles, default=1)
    earlier = np.searchsorted(places, wanted)
    paired = pl.Series(places[earlier] == wanted)
    errors = []
    for target in config.data.targets:
        sales = before[target].cast(pl.Float64)
        table = pl.DataFrame([before[SERIES], (sales - sales.gather(earlier)).alias("error")]).filter(paired)
        means = table.group_by(SERIES).agg(
            naive_mae=pl.col("error").abs().mean(), naive_mse=pl.col("error").pow(2).mean()
        )
        errors.append(means.with_columns(target=pl.lit(target)))
    return pl.concat(errors)
