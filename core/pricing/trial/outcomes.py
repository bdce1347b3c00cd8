"""Each series' revenue, waste and value, with what its records leave open filled in."""

from datetime import datetime, timedelta

import numpy as np
import polars as pl

MEASURES = ("value", "revenue", "other_revenue", "waste")
RUNNING, AWAITED, COMPLETE, INCOMPLETE, MISSING = "running", "awaited", "complete", "incomplete", "missing"
COUNTED = pl.col("status").is_in([COMPLETE, INCOMPLETE])

_NEARLY_ALL, _PATIENCE = 0.95, timedelta(days=3)
_UNITS_TO_TRUST = 2
"""With this many units of the other targets expected, a series' own level weighs as much as the usual one."""


def outcomes(tallied: pl.DataFrame, origin: datetime, waste_cost: float) -> pl.DataFrame:
    """Assignments with their tallies, and now a `status`. Those that count also get the `MEASURES`.

    `filled_other` is the part of `other_revenue` that was not recorded, and `open_units` the stock whose fate was not.
    """
    rows = tallied.with_columns(status=_status(origin))
    counted = rows.filter(COUNTED)
    open_units = pl.when(pl.col("status") == INCOMPLETE).then("left").otherwise(0)
    sold = open_units * _share_sold()
    left = pl.when(pl.col("left").is_finite()).then("left").otherwise(0)
    rows = rows.with_columns(open_units=open_units, filled_other=_unrecorded_other(counted)).with_columns(
        revenue=pl.when(COUNTED).then(pl.col("recorded_revenue") + sold * pl.col("unknown_price")),
        other_revenue=pl.when(COUNTED).then(pl.col("recorded_other") + pl.col("filled_other")),
        waste=pl.when(COUNTED).then(left - sold),
    )
    return rows.with_columns(value=pl.col("revenue") + pl.col("other_revenue") - waste_cost * pl.col("waste"))


def _status(origin: datetime) -> pl.Expr:
    """An expiry date's series count together or not at all, as those that sell out have their records in first."""
    whole = ((pl.col("recorded_periods") == pl.col("periods")) | (pl.col("left") == 0)).fill_null(False)
    arrived = (whole.mean().over("expiry") >= _NEARLY_ALL) | (pl.col("ends") <= origin - _PATIENCE)
    return (
        pl.when((pl.col("ends") > origin).fill_null(True))
        .then(pl.lit(RUNNING))
        .when(~arrived)
        .then(pl.lit(AWAITED))
        .when(whole)
        .then(pl.lit(COMPLETE))
        .when(pl.col("left").is_finite())
        .then(pl.lit(INCOMPLETE))
        .otherwise(pl.lit(MISSING))
    )


def _share_sold() -> pl.Expr:
    """Of the stock left, in the periods with no total: it sells as fast as its arm's stock did in those with one."""
    usable = COUNTED & pl.col("left").is_finite()
    units, exposure = (pl.col(name).filter(usable).sum().over("arm") for name in ("units", "stock_periods"))
    rate = (units / exposure).fill_nan(0).clip(0, 1)
    return 1 - (-rate * (pl.col("periods") - pl.col("recorded_periods"))).exp()


def _unrecorded_other(counted: pl.DataFrame) -> pl.Expr:
    """The other targets' revenue where it has no record, as after a sell-out.

    Recorded revenue is fitted as level x baseline x (1 - displacement x discount), with the baseline that the model
    gave at enrolment. A sold-out series has no discount. Its level is its own, drawn towards that of all the series
    that need filling, since those that sell out have had more shoppers than the rest.
    """
    sums = counted.select(pl.col("seen", "seen_depth", "seen_depth_squared", "seen_other", "seen_other_depth").sum())
    seen, depth, squared, other, other_depth = sums.row(0)
    displacement = 0.0
    if (intercept := other * squared - other_depth * depth) > 1e-6 * other * squared:
        displacement = float(np.clip((other * depth - other_depth * seen) / intercept, 0, 1))
    expected = pl.col("seen") - displacement * pl.col("seen_depth")
    got, due = counted.filter(pl.col("unseen") > 0).select(pl.sum("seen_other"), expected.sum()).row(0)
    prior = _UNITS_TO_TRUST * pl.col("regular")
    level = (pl.col("seen_other") + prior * (got / due if due > 0 else 1.0)) / (expected + prior)
    return level * (pl.col("unseen") - displacement * pl.col("unseen_depth"))
