"""Whether overrides helped: what was published with them and without them, against the sales since."""

from collections.abc import Iterable
from datetime import datetime

import polars as pl

from shelfcast.data.panel import Panel
from shelfcast.evaluation.censoring import STOCKOUT
from shelfcast.evaluation.outturn import outturn

from .columns import MODEL_MEAN, REASON

HELPED, HURT, UNCLEAR = "helped", "hurt", "no clear difference"
_LEAST_DIFFERENCE = 0.02
_SUMS = ("rows", "actual", "mean", MODEL_MEAN, "error", "model_error", "squared_error", "model_squared_error")


def tally(forecasts: Iterable[pl.DataFrame], panel: Panel) -> pl.DataFrame:
    """Sums by `origin`, `reason` and `target`, for published forecasts, newest first.

    A period counts once, in the last forecast that adjusted it. One that sold out does not show its demand.
    """
    adjusted = (_adjusted(each, panel) for each in forecasts if REASON in each)
    rows = outturn(adjusted, panel).filter(pl.col(REASON).is_not_null(), pl.col(STOCKOUT) <= 0)
    miss, model_miss = pl.col("mean") - pl.col("actual"), pl.col(MODEL_MEAN) - pl.col("actual")
    target = pl.Series("target", panel.config.data.targets).gather(rows["target"])
    time = pl.Series("time", panel.clock.starts(rows["tick"].to_numpy()))
    sums = rows.with_columns(target, time, reason=REASON).group_by("origin", "reason", "target")
    return sums.agg(
        pl.min("time").alias("from"),
        pl.max("time").alias("to"),
        pl.len().cast(pl.Int64).alias("rows"),
        pl.sum("actual", "mean", MODEL_MEAN),
        error=miss.abs().sum(),
        model_error=model_miss.abs().sum(),
        squared_error=miss.pow(2).sum(),
        model_squared_error=model_miss.pow(2).sum(),
    ).sort("origin", "reason", "target")


def _adjusted(forecast: pl.DataFrame, panel: Panel) -> pl.DataFrame:
    """An interval's total needs its other periods too."""
    return forecast if panel.config.data.kind == "intervals" else forecast.drop_nulls(REASON)


def merged(kept: pl.DataFrame | None, fresh: pl.DataFrame, origin: datetime) -> pl.DataFrame:
    """Older tallies stand, as their forecasts or their sales are no longer read."""
    since = min(fresh["origin"], default=origin)
    return fresh if kept is None else pl.concat([kept.filter(pl.col("origin") < since), fresh])


def by_reason(tallies: pl.DataFrame) -> pl.DataFrame:
    """The squared error must agree, since for slow sellers the absolute error favours any cut."""

    def lower(one: str, other: str) -> pl.Expr:
        by_enough = pl.col(f"{one}error") < (1 - _LEAST_DIFFERENCE) * pl.col(f"{other}error")
        return by_enough & (pl.col(f"{one}squared_error") < pl.col(f"{other}squared_error"))

    sums = tallies.group_by("reason", "target").agg(pl.min("from"), pl.max("to"), pl.sum(*_SUMS))
    verdict = pl.when(lower("", "model_")).then(pl.lit(HELPED)).when(lower("model_", "")).then(pl.lit(HURT))
    table = sums.with_columns(verdict=verdict.otherwise(pl.lit(UNCLEAR)))
    return table.sort("to", "reason", "target", descending=[True, False, False])
