"""The best markdown plan for each live series, within the team's rules."""

from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from shelfcast.config import Config
from shelfcast.data.grid import NEVER, Grid
from shelfcast.data.panel import Panel
from shelfcast.data.time.timeline import Ints
from shelfcast.demand import DemandCurves, Future, KnowsItsLimits, Predicts
from shelfcast.errors import ConfigError, DataError, suggestion
from shelfcast.notes import Note

from .gain import GainError
from .policy import HOLDING, Arms, current_policy
from .rules import Rules, lowest_prices
from .search import best_prices
from .stock import Doubles
from .tables import keyed, outside_training
from .value import Valuer, Worth

KEPT_POLICY = "kept_policy"
_PERIODS_AT_ONCE = 2048
_FIGURES = ("units", "revenue", "lost_revenue", "waste", "value")
_GAINS = ("gain", "gain_low", "gain_high", "gain_over_holding")
_NEEDS_MONOTONE = (
    "the optimiser needs `train.monotone_price: true`, since it would exploit a model in which demand can rise with "
    "price. Set it and train again"
)


@dataclass(frozen=True)
class MarkdownPlan:
    plan: pl.DataFrame
    """One row for each series and open period to expiry. Its expected figures add up over any set of rows."""
    summary: pl.DataFrame
    """One row a series: the number of `changes`, and the sums of the expected figures."""
    policy: str
    """The name of the current policy."""
    notes: tuple[Note, ...]

    def headline(self) -> str:
        total = self.summary.select(pl.col("changes", "value", "waste", *_GAINS).sum()).row(0, named=True)
        ranged = self.summary["gain_low"].count() and total["gain_high"] > total["gain_low"]
        span = f" (90% range {total['gain_low']:+,.2f} to {total['gain_high']:+,.2f})" if ranged else ""
        held = "" if self.policy == HOLDING else f", and {total['gain_over_holding']:+,.2f} against {HOLDING}"
        return (
            f"{total['changes']:,} price changes for {self.summary.height:,} series. The model expects a value of "
            f"{total['value']:,.2f} and {total['waste']:,.0f} wasted units: {total['gain']:+,.2f}{span} against "
            f"{self.policy}{held}."
        )


def why_not_optimisable(config: Config) -> str | None:
    """What the config lacks for a markdown plan, if anything."""
    data = config.data
    if not data.stocked_target:
        return "a markdown plan needs `data.stock`, the units on hand when a series starts"
    if data.stocked_target not in data.prices:
        return f"a markdown plan needs the price of '{data.stocked_target}' in `data.price`"
    return None if config.train.monotone_price else _NEEDS_MONOTONE


def optimise(model: Predicts, grid: Grid, panel: Panel, arms: Arms | None = None) -> MarkdownPlan:
    """Maximise each series' expected revenue, less the cost of waste and the full-price revenue that it displaces.

    Where the `arms` of a trial impose a series' prices, its rows give those prices and their figures.
    """
    config = panel.config
    _check(model, panel)
    curves = model.curves(panel)
    future, rules = curves.future, Rules.of(grid, panel, curves.future)
    priced = np.flatnonzero(~np.isnan(rules.current))
    if not len(priced):
        raise DataError(f"No live series has a price in '{config.data.prices[str(config.data.stocked_target)]}'.")
    policy, rival = arms.current_policy(future, rules) if arms else current_policy(panel, future, rules)
    imposed = arms.imposed_prices(curves, rules, rival) if arms else np.full(rival.shape, np.nan)

    notes = []
    if isinstance(model, KnowsItsLimits) and (reason := model.why_unfit_to_plan):
        diluted = " Meanwhile the trial's optimised arm gets that policy too, which dilutes its result." * bool(arms)
        notes.append(Note(KEPT_POLICY, f"The plan keeps to the current policy. {reason}{diluted}"))
        lowest = np.minimum(lowest_prices(panel, future.series), rules.current)[:, None]
        rival = np.where(np.isnan(imposed), np.maximum(rival, lowest), rival)
        imposed = np.where(np.isnan(imposed), rival, imposed)

    # The plan, the current policy and holding the price.
    paths = np.stack([imposed, rival, np.broadcast_to(rules.current[:, None], rival.shape)], axis=1)
    figures = {name: np.zeros(paths.shape) for name in _FIGURES}
    for rows in _alike(priced, rules):
        length = int(rules.periods[rows].max())
        worth = _plan(curves, config, rows, rules[rows], own := paths[rows, :, :length])
        paths[rows] = np.pad(own, ((0, 0), (0, 0), (0, rival.shape[1] - length)), mode="edge")
        for name, values in figures.items():
            values[rows, :, :length] = getattr(worth, name)
    paths[np.isnan(rules.current)] = np.nan

    searched = np.isnan(imposed[:, 0]) & ~np.isnan(rules.current)
    gains = _gains(curves, config, rules, paths, figures["value"], searched)
    plan = _table(panel, future, rules, paths, {name: values[:, 0] for name, values in figures.items()}, gains)
    sums = (pl.when(pl.col(name).count() > 0).then(pl.sum(name)) for name in (*_FIGURES, *_GAINS))
    summary = plan.group_by(config.data.keys, maintain_order=True).agg(pl.sum("change").alias("changes"), *sums)
    return MarkdownPlan(plan, summary, policy, (*notes, *_notes(model, panel, future, rules, paths[:, 0])))


def _check(model: Predicts, panel: Panel) -> None:
    if reason := why_not_optimisable(panel.config) or (None if model.monotone else _NEEDS_MONOTONE):
        raise ConfigError(f"{reason[0].upper()}{reason[1:]}.")
    if (column := panel.config.pricing.price_floor_column) and column not in panel.series.columns:
        raise ConfigError(
            f"`pricing.price_floor_column` names '{column}', which is not in `data.static`. "
            f"{suggestion(column, panel.series.columns)}"
        )


def _alike(rows: Ints, rules: Rules) -> list[Ints]:
    """Batches of series with about as many periods and choices, so that little of a batch is padding."""
    rows = rows[np.lexsort((rules.periods[rows], rules.changes_left[rows]))]
    batch = np.cumsum(rules.periods[rows]) // _PERIODS_AT_ONCE
    return np.split(rows, np.flatnonzero(np.diff(batch) | np.diff(rules.changes_left[rows])) + 1)


def _plan(curves: DemandCurves, config: Config, rows: Ints, rules: Rules, paths: Doubles) -> Worth:
    """Fill in the best prices where the first of the paths [n, 3, T] has none, and value all three."""
    valuer = Valuer(curves, config, rows, rules.regular.astype(np.float32))
    if (free := np.isnan(paths[:, 0, 0])).any():
        paths[free, 0] = best_prices(rules, valuer, paths[:, 1])[free]
    return valuer.worth(paths.astype(np.float32), np.arange(len(rows)))


def _gains(
    curves: DemandCurves, config: Config, rules: Rules, paths: Doubles, values: Doubles, searched: NDArray[np.bool_]
) -> dict[str, Doubles]:
    """Each of `_GAINS`, [N, T]. The series whose prices the search chose share the errors by the size of their gain."""
    differs = (paths[:, :1] != paths[:, 1:]).any(axis=-1, keepdims=True)  # or only rounding would tell them apart
    over_policy, over_holding = ((values[:, :1] - values[:, 1:]) * differs).swapaxes(0, 1)
    claimed, claimed_over_holding = (np.where(searched[:, None], each, np.nan) for each in (over_policy, over_holding))
    error = GainError.of(curves, config, rules, paths[:, :2], claimed.sum(axis=1))
    gain, margin = over_policy - error.taken_back(claimed), error.margin * error.shares(claimed)
    over_holding = over_holding - error.taken_back(claimed_over_holding)
    return dict(zip(_GAINS, (gain, gain - margin, gain + margin, over_holding), strict=True))


def _table(
    panel: Panel, future: Future, rules: Rules, paths: Doubles, figures: dict[str, Doubles], gains: dict[str, Doubles]
) -> pl.DataFrame:
    prices = paths[:, 0]
    cells = np.nonzero(future.on_sale & ~np.isnan(prices))
    columns = {
        "time": panel.clock.labels(future.ticks[cells]),
        "price": prices[cells],
        "discount": np.round(1 - prices / rules.regular[:, None], 4)[cells],
        "change": (np.diff(prices, prepend=rules.current[:, None]) != 0)[cells],
        **{name: values[cells] for name, values in figures.items()},
        "policy_price": paths[:, 1][cells],
        "gain": gains["gain"][cells],
        "origin": panel.clock.labels(np.full(len(cells[0]), panel.origin)),
        **{name: pl.Series(gains[name][cells], nan_to_null=True) for name in _GAINS[1:]},
    }
    return keyed(panel, future.series[cells[0]], pl.DataFrame(columns))


def _notes(model: Predicts, panel: Panel, future: Future, rules: Rules, prices: Doubles) -> tuple[Note, ...]:
    data, series = panel.config.data, future.series
    paths = future.prices.copy()
    paths[..., data.targets.index(str(data.stocked_target))] = prices
    notes = outside_training(model, panel.config, future, paths, "The markdown plan")
    if count := int(np.isnan(rules.current).sum()):
        notes.append(Note("no_price", f"{count:,} live series have no price, so they get no plan.", count))
    schedule, ends = panel.schedule[series], panel.end_tick[series]
    left = panel.timeline.slot_from(schedule, ends) - panel.timeline.slot_from(schedule, panel.origin)
    if count := int(((left > rules.periods) | (ends == NEVER)).sum()):
        message = (
            f"{count:,} series do not expire within the periods that the model forecasts. Their plans count what is "
            "left after those as waste, and so may cut too early. Set `data.expires`, or a longer `horizon`."
        )
        notes.append(Note("plan_ends_early", message, count))
    return tuple(notes)
