"""How far the stores followed the plans."""

import math

import polars as pl

from shelfcast.config import Config

SUMS = ("periods_checked", "periods_followed", "changes_due", "changes_made", "planned_discounts", "shown_discounts")
_SAME_PRICE = 0.01
"""As a share of the regular price."""
_MINUTES_LATE = 60


def adherence(periods: pl.DataFrame, due: pl.DataFrame, plans: pl.DataFrame | None, config: Config) -> pl.DataFrame:
    """The `SUMS` for each `place` in `due`, over the periods in which the shelf is known to have had stock."""
    if plans is None:
        return periods.select(pl.col("place").unique(), **dict.fromkeys(SUMS, pl.lit(0.0)))
    steps = _in_force(plans.join(due.select("series", place=pl.int_range(pl.len())), on="series"))
    rows = periods.join_asof(steps, on="time", by="place", check_sortedness=False)
    planned, regular = pl.col("planned"), pl.col("regular")

    def shown(later: int) -> pl.Expr:
        same = (pl.col("price").shift(-later) - planned).abs() <= _SAME_PRICE * regular
        return (same & (pl.col("place").shift(-later) == pl.col("place"))).fill_null(False)

    in_stock = (pl.col("closing") > 0) | (pl.col("interval").is_first_distinct() & (pl.col("opening") > 0))
    # A till line gives a price only when something sells.
    priced = pl.col("units") > 0 if config.data.kind == "transactions" else pl.col("units").is_not_null()
    checked = (in_stock & priced & planned.is_not_null()).fill_null(False)
    is_due = checked & (pl.col("change_at") == pl.col("time")).fill_null(False)
    in_time = pl.any_horizontal(map(shown, range(1 + math.floor(_MINUTES_LATE / config.period.minutes))))
    discounts = (checked * (1 - price / regular) for price in (planned, pl.col("price")))
    terms = dict(zip(SUMS, (checked, checked & shown(0), is_due, is_due & in_time, *discounts), strict=True))
    return rows.select("place", **terms).group_by("place").agg(pl.all().sum().cast(pl.Float64))


def _in_force(plans: pl.DataFrame) -> pl.DataFrame:
    """Each `planned` price from its `time`. A plan holds until the next one's origin, and a rerun replaces it."""
    plans = plans.filter(pl.col("started") == pl.col("started").max().over("place", "origin"))
    origins = plans.select("place", "origin").unique().sort("place", "origin")
    plans = plans.join(origins.with_columns(until=pl.col("origin").shift(-1).over("place")), on=["place", "origin"])
    steps = plans.filter((pl.col("time") < pl.col("until")).fill_null(True)).sort("time")
    return steps.select("place", "time", planned="price", change_at=pl.when("change").then("time"))
