"""What the sales say of each enrolled series that has expired, as sums that outlast a rolling export."""

import numpy as np
import polars as pl

from shelfcast.data.grid.lifetime import opening_stock
from shelfcast.data.panel import Panel

from .adherence import SUMS, adherence
from .periods import identities, slots_between, ticks_of
from .record import TrialRecord

COLUMNS = (
    *("periods", "recorded_periods", "units", "recorded_revenue", "recorded_other", "left", "stock_periods"),
    *("unknown_price", "seen", "seen_depth", "seen_depth_squared", "seen_other", "seen_other_depth"),
    *("unseen", "unseen_depth", *SUMS),
)
_NONE_LEFT = 1e-3
_SERIES_AT_ONCE = 50_000


def tally(panel: Panel, assignments: pl.DataFrame, trial_record: TrialRecord | None = None) -> pl.DataFrame | None:
    """One row for each assigned series in the panel whose expiry has passed. Plans come from the record."""
    due = assignments.join(identities(panel), on="series", maintain_order="left").drop_nulls("ends")
    due = due.filter(panel.end_tick[due["number"].to_numpy()] <= panel.origin).sort("expiry", maintain_order=True)
    parts = []
    for some in due.iter_slices(_SERIES_AT_ONCE):
        periods, plans = _periods(panel, some), trial_record.plans(some["expiry"].unique()) if trial_record else None
        sums = _sums(periods).join(adherence(periods, some, plans, panel.config), on="place", maintain_order="left")
        parts.append(some.select("series")[sums["place"]].hstack(sums.select(COLUMNS)))
    return pl.concat(parts) if parts else None


def merged(stored: pl.DataFrame | None, fresh: pl.DataFrame | None) -> pl.DataFrame | None:
    """Corrected sales replace a stored tally. Sales that have lost some of a series' rows do not."""
    if stored is None or fresh is None:
        return fresh if stored is None else stored
    both = pl.concat([stored, fresh], how="diagonal_relaxed").sort("recorded_periods", maintain_order=True)
    return both.unique("series", keep="last", maintain_order=True)


def _periods(panel: Panel, due: pl.DataFrame) -> pl.DataFrame:
    """One row for each series' `place` in `due` and open period of its outcome. What was not recorded is null."""
    data, series, timeline = panel.config.data, due["number"].to_numpy(), panel.timeline
    target, schedule = str(data.stocked_target), panel.schedule[series]
    since, enrolled = (timeline.slot_from(schedule, ticks_of(due[name], panel)) for name in ("since", "enrolled"))
    last = panel.first_slot[series] + np.diff(panel.offsets)[series]
    stop = np.maximum(timeline.slot_from(schedule, panel.end_tick[series]), last)
    place, slots, rows = slots_between(panel, series, np.minimum(panel.first_slot[series], since), stop)

    def column(name: str) -> np.ndarray:
        return panel.as_recorded(name, rows).astype(np.float64)

    others = [column(other) * column(price) for other, price in data.prices.items() if other != target]
    counted, lead = slots >= since[place], slots - enrolled[place]
    before = np.bincount(place, np.nan_to_num(column(target)) * ~counted, minlength=len(series))
    stock = opening_stock(panel.series[series], panel.config)[:, data.targets.index(target)]
    columns = {
        "place": place,
        "time": panel.clock.starts(timeline.ticks[slots]),
        "lead": lead,
        "starts": panel.starts_interval[rows],
        "units": column(target),
        "price": column(data.prices[target]),
        "other": sum(others, np.zeros(len(rows))),
        "stock": (stock - np.maximum(before, due["sold_before"].to_numpy()))[place],
        "regular": due["regular"].to_numpy()[place],
        "baseline": _baseline(due["baseline"], place, lead),
    }
    price, sold = (
        pl.col("price").forward_fill().over("place").fill_null(pl.col("regular")),
        pl.col("units").fill_null(0),
    )
    return (
        pl.DataFrame(columns, nan_to_null=True)
        .with_columns(price=price)
        .filter(counted)
        .with_columns(
            interval=(pl.col("starts") | pl.col("place").is_first_distinct()).cum_sum(),
            left=pl.col("stock") - sold.cum_sum().over("place"),
        )
        .with_columns(
            opening=(pl.col("left") + sold).first().over("interval"), closing=pl.col("left").last().over("interval")
        )
        .with_columns(
            (pl.when(pl.col(name) > _NONE_LEFT).then(name).otherwise(0).alias(name)) for name in ("opening", "closing")
        )
    )


def _baseline(lists: pl.Series, place: np.ndarray, lead: np.ndarray) -> np.ndarray:
    """Each period's entry in its series' list, or the list's mean outside it."""
    lengths = lists.list.len().to_numpy().astype(np.int64)
    values = np.append(lists.filter(lengths > 0).explode().to_numpy(), 0)
    listed = (lead >= 0) & (lead < lengths[place])
    own = values[np.where(listed, (np.cumsum(lengths) - lengths)[place] + lead, -1)]
    return np.where(listed, own, lists.list.mean().fill_null(0).to_numpy()[place]).astype(np.float64)


def _sums(periods: pl.DataFrame) -> pl.DataFrame:
    units, other, baseline, left = pl.col("units"), pl.col("other"), pl.col("baseline"), pl.col("closing").last()
    # In the interval in which the stock ran out, it is taken to have lasted for half of the time.
    on_shelf = ((pl.col("opening") > 0).cast(pl.Float64) + (pl.col("closing") > 0)) / 2
    periods = periods.with_columns(
        depth=(1 - pl.col("price") / pl.col("regular")).clip(0, 1) * on_shelf,
        seen=baseline * (other.is_not_null() & (pl.col("lead") >= 0)),
        seen_other=other * (pl.col("lead") >= 0),
        unseen=baseline * other.is_null(),
    )
    depth = pl.col("depth")
    return periods.group_by("place", maintain_order=True).agg(
        periods=pl.len().cast(pl.Int64),
        recorded_periods=units.count().cast(pl.Int64),
        units=units.sum(),
        recorded_revenue=(units * pl.col("price")).sum(),
        recorded_other=other.sum(),
        left=left,
        stock_periods=((pl.col("opening") + pl.col("closing")) / 2).filter(units.is_not_null()).sum(),
        unknown_price=pl.col("price").filter(units.is_null()).mean().fill_null(0),
        # What `outcomes` needs to fit the other targets' revenue to its baseline, and to fill in the rest.
        seen=pl.sum("seen"),
        seen_depth=(pl.col("seen") * depth).sum(),
        seen_depth_squared=(pl.col("seen") * depth**2).sum(),
        seen_other=pl.sum("seen_other"),
        seen_other_depth=(pl.col("seen_other") * depth).sum(),
        unseen=pl.sum("unseen"),
        unseen_depth=(pl.col("unseen") * depth).sum(),
    )
