"""Estimating demand where the shelf ran empty, so that a forecast of demand can be judged on every period.

Periods in stock are those of low demand, and sales in the others are only lower bounds. Among rows with a like
forecast, the Kaplan-Meier estimator gives the distribution of demand over that forecast, and each sold-out row gets a
draw from the part above its sales. Scaling the forecast leaves the draws as they are, so it cannot vouch for itself.

That overstates demand where a shop stocks by what it knows and the model does not. So no more is taken as lost, in all,
than would have sold in the time that the shelves were empty, at the pace of the rest of the period.
"""

from statistics import NormalDist

import numpy as np
import polars as pl
from numpy.typing import NDArray

STOCKOUT = "stockout"
"""Scored rows may have this: the share of the period with an empty shelf. Above 0, `actual` is a lower bound."""

_ROWS_IN_A_STRATUM, _MOST_STRATA = 400, 20
_FEWEST_AT_RISK = 10
_MEAN_EXCESS = 0.85
"""In standard deviations: how far demand goes beyond the highest that stock has let be seen."""
_PASSES = 3
"""A deviation is at least a Poisson's at the level of demand, which in turn depends on it."""
_LONGEST_PRO_RATA = 0.75
"""A shelf that was empty for more of the period says too little of its pace."""
_GOLDEN_RATIO = (5**0.5 - 1) / 2

Floats = NDArray[np.float64]


def sold_out_share(rows: pl.DataFrame) -> float:
    return int((rows[STOCKOUT] > 0).sum()) / rows.height if STOCKOUT in rows and rows.height else 0.0


def with_demand(rows: pl.DataFrame) -> pl.DataFrame:
    """Scored rows with an estimate of demand as the `actual` of those that sold out. Their order does not matter."""
    if not sold_out_share(rows):
        return rows
    columns = pl.col("actual", "mean", STOCKOUT).cast(pl.Float64), "target", "series", "time", "origin"
    table = rows.select(columns).with_row_index("row")
    demand = table["actual"].to_numpy().copy()
    for target in table.sort("mean", "series", "time", "origin").partition_by("target"):
        strata = min(max(target.height // _ROWS_IN_A_STRATUM, 1), _MOST_STRATA)
        step = _step(target["actual"].to_numpy())
        drawn = np.concatenate([_demand(part, step) for part in target.iter_slices(-(-target.height // strata))])
        demand[target["row"].to_numpy()] = _capped(drawn, target, step)
    return rows.with_columns(actual=demand)


def _step(sales: Floats) -> float:
    """The amount that sales are multiples of, such as 1 or 0.1; zero if there is none."""
    gaps = np.diff(np.unique(np.append(sales, 0).round(5)))
    for step in (1.0, float(gaps.min(initial=1).round(5))):
        if np.abs(sales / step - (sales / step).round()).max() < 0.01:
            return step
    return 0.0


def _demand(stratum: pl.DataFrame, step: float) -> Floats:
    sales, mean, empty = (stratum[name].to_numpy() for name in ("actual", "mean", STOCKOUT))
    sold_out, scale = empty > 0, mean + (0.05 * mean.mean() or 1.0)
    # Demand may have equalled the sales, so the bound lies just below them.
    ratio = (sales - sold_out * (step / 2 or 1e-6 * scale)) / scale
    seen, survival = _kaplan_meier(ratio, ~sold_out, scale)
    bound, draws = ratio[sold_out], (0.5 + _GOLDEN_RATIO * np.arange(sold_out.sum())) % 1
    chance = survival[seen.searchsorted(bound, side="right") - 1] * draws
    place = np.minimum((-survival).searchsorted(-chance), len(seen) - 1)
    within = np.maximum(seen[place], bound) * scale[sold_out]
    beyond = _MEAN_EXCESS * np.log(np.maximum(survival[-1] / np.maximum(chance, 1e-300), 1))
    spread = _deviation(seen, survival)
    demand: Floats = sales.copy()
    for _ in range(_PASSES):
        level = max(demand.sum(), 0) / scale.sum()
        deviation = np.maximum(spread * scale, np.sqrt(level * step * scale))
        drawn = within + beyond * deviation[sold_out]
        demand[sold_out] = np.maximum(_in_steps(drawn, step), sales[sold_out])
    return demand


def _deviation(seen: Floats, survival: Floats) -> float:
    """That of the normal distribution which passes through two points of the part that was seen."""
    if not (reached := min(1 - survival[-1], 0.95)):
        return 0.0
    low, high = seen[np.minimum((1 - survival).searchsorted([reached / 4, reached]), len(seen) - 1)]
    return float(high - low) / (NormalDist().inv_cdf(reached) - NormalDist().inv_cdf(reached / 4))


def _capped(demand: Floats, rows: pl.DataFrame, step: float) -> Floats:
    sales, empty = rows["actual"].to_numpy(), rows[STOCKOUT].to_numpy()
    timed = (empty > 0) & (empty <= _LONGEST_PRO_RATA)
    lost, pro_rata = (demand - sales)[timed], sales[timed].clip(min=0) @ (empty[timed] / (1 - empty[timed]))
    if lost.sum() > pro_rata:
        # Rounding the running total keeps the sum, however small each part is.
        demand[timed] = sales[timed] + np.diff(_in_steps(lost.cumsum() * pro_rata / lost.sum(), step), prepend=0)
    return demand


def _in_steps(amounts: Floats, step: float) -> Floats:
    return (amounts / step).round() * step if step else amounts


def _kaplan_meier(values: Floats, exact: NDArray[np.bool_], weights: Floats) -> tuple[Floats, Floats]:
    """The exact values in order, after minus infinity, and the chance of more than each. It stops where few remain."""
    order = np.argsort(values, kind="stable")
    values, exact, weights = values[order], exact[order], weights[order]
    at_risk = weights[::-1].cumsum()[::-1]
    exact[len(exact) - min(_FEWEST_AT_RISK, len(exact) // 10) :] = False
    return np.append(-np.inf, values[exact]), np.append(1, np.cumprod(1 - weights[exact] / at_risk[exact]))
