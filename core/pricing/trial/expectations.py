"""What is known of a series as it is enrolled. None of it depends on its arm, so the result may be adjusted for it."""

import numpy as np
import polars as pl

from shelfcast.data.panel import Panel
from shelfcast.data.time.timeline import Ints
from shelfcast.demand import DemandCurves
from shelfcast.pricing.rules import Rules
from shelfcast.pricing.stock import Doubles, capped_mean, chance_in_stock
from shelfcast.pricing.tables import priced_with

from .periods import slots_between

COVARIATES = ("stock_left", "stock_worth", "expected_revenue", "expected_other_revenue", "expected_waste")
_SERIES_AT_ONCE = 4096


def expectations(panel: Panel, curves: DemandCurves, rules: Rules, rival: Doubles, rows: Ints) -> pl.DataFrame:
    """For some rows of the future: the `COVARIATES` under the current policy, and where the outcome starts.

    It starts `since` the last known total, as the total that is open at the origin cannot be split. `baseline` lists
    the other targets' expected revenue with nothing marked down, for each open period from the origin.
    """
    parts = np.array_split(rows, 1 + len(rows) // _SERIES_AT_ONCE)
    return pl.concat(_expectations(panel, curves, rules[part], rival[part], part) for part in parts)


def _expectations(panel: Panel, curves: DemandCurves, rules: Rules, rival: Doubles, rows: Ints) -> pl.DataFrame:
    data, future = panel.config.data, curves.future
    channel = data.targets.index(str(data.stocked_target))
    prices = np.repeat(future.prices[rows, None], 2, axis=1)
    paths = np.stack([rival, np.broadcast_to(rules.regular[:, None], rival.shape)], axis=1)
    prices[..., priced_with(str(data.stocked_target), panel.config)] = paths[..., None]
    demand = curves.mean(prices, rows) * future.on_sale[rows, None, :, None]
    disturbed, baseline = np.delete(np.nan_to_num(demand * prices), channel, axis=-1).sum(axis=-1).swapaxes(0, 1)

    stock, shape = np.maximum(future.stock[rows, channel, None], 0), curves.shape[rows, channel, None]
    met = np.hstack([curves.drawn[rows, channel, None], demand[:, 0, :, channel]]).cumsum(axis=1)
    sold, in_stock = capped_mean(met, shape, stock), chance_in_stock(met[:, :-1], shape, stock)
    since, unscanned, sold_before = _last_total(panel, future.series[rows])
    other = (baseline - in_stock * (baseline - disturbed)).sum(axis=1)
    counted = np.isfinite(stock[:, 0])
    columns = {
        "since": panel.clock.starts(since),
        "sold_before": sold_before,
        "regular": rules.regular,
        "stock_left": np.where(counted, stock[:, 0], 0),
        "stock_worth": np.where(counted, stock[:, 0], 0) * rules.regular,
        "expected_revenue": sold[:, 0] * rules.current + (np.diff(sold) * rival).sum(axis=1),
        "expected_other_revenue": other * (1 + unscanned / np.maximum(rules.periods, 1)),
        "expected_waste": np.where(counted, stock[:, 0] - sold[:, -1], 0),
        "baseline": pl.Series(baseline.astype(np.float32)).arr.to_list().list.head(pl.lit(pl.Series(rules.periods))),
    }
    return pl.DataFrame(columns).with_columns(pl.col(COVARIATES).cast(pl.Float64).fill_nan(0))


def _last_total(panel: Panel, series: Ints) -> tuple[Ints, Ints, Doubles]:
    """The tick after each series' last known total, the open periods from it to the origin, and the units before it."""
    first, now = panel.first_slot[series], panel.timeline.slot_from(panel.schedule[series], panel.origin)
    place, slots, rows = slots_between(panel, series, first, now)
    units = panel.as_recorded(str(panel.config.data.stocked_target), rows)
    known, since = ~np.isnan(units), first.copy()
    np.maximum.at(since, place[known], slots[known] + 1)
    sold = np.bincount(place[known], units[known], minlength=len(series)).astype(np.float64)
    return panel.timeline.ticks[since], now - since, sold
