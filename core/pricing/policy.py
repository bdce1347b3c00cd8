"""The current policy, against which a plan's gain is measured."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import polars as pl

from shelfcast.config import Config
from shelfcast.data.panel import Panel
from shelfcast.demand import DemandCurves, Future

from .rules import Rules, price_steps, rounded
from .stock import Doubles
from .tables import as_written

HOLDING = "holding the current prices"
_MOST_SERIES = 20_000
"""A seeded sample of this many settles a ladder's medians. All their rows are read."""


@dataclass(frozen=True)
class Ladder:
    """Discounts, each from a share of the way through a series' life."""

    discounts: tuple[float, ...]
    starts: tuple[float, ...]

    @classmethod
    def even(cls, discounts: tuple[float, ...]) -> "Ladder":
        return cls(discounts, tuple(place / len(discounts) for place in range(len(discounts))))

    @classmethod
    def usual(cls, panel: Panel) -> "Ladder | None":
        """The median steps of the series that ran to expiry with the most common number of prices, if any did."""
        expired = np.flatnonzero(panel.end_tick <= panel.origin)
        lives = panel.timeline.slot_from(panel.schedule[expired], panel.end_tick[expired]) - panel.first_slot[expired]
        whole = np.flatnonzero((np.diff(panel.offsets)[expired] >= lives) & (lives > 0))
        whole = np.random.default_rng(0).permutation(whole)[:_MOST_SERIES]
        series, lives = expired[whole], lives[whole]
        steps = price_steps(panel, series)
        places, rows, reference = steps["place"].to_numpy(), steps["row"].to_numpy(), panel.config.data.reference_price
        regular = pl.Series(panel.column(reference)[rows]) if reference else pl.col("price").max().over("place")
        steps = steps.select(
            discount=1 - pl.col("price") / regular,
            start=pl.Series((rows - panel.offsets[series[places]]) / lives[places]),
            step=pl.int_range(pl.len()).over("place"),
            steps=pl.len().over("place"),
        ).drop_nans("discount")
        if steps.is_empty():
            return None
        typical = steps.filter(pl.col("steps") == pl.col("steps").filter(pl.col("step") == 0).mode().min())
        medians = typical.group_by("step").agg(pl.col("discount", "start").median()).sort("step")
        return cls(tuple(medians["discount"].cast(pl.Float64).round(2)), tuple(medians["start"]))

    def __str__(self) -> str:
        return "/".join(f"{100 * discount:g}" for discount in self.discounts) + "% ladder"

    def paths(self, rules: Rules, length: int, config: Config) -> Doubles:
        """[n, length]. A price that is already below the ladder's holds."""
        lived = (rules.age[:, None] + np.arange(length)) / (rules.age + rules.periods)[:, None]
        step = np.searchsorted(self.starts, np.minimum(lived + 1e-9, 1), side="right") - 1
        prices = rounded(rules.regular[:, None] * (1 - np.take(self.discounts, step.clip(0))), config)
        return np.minimum.accumulate(np.minimum(prices, rules.current[:, None]), axis=1)


class Arms(Protocol):
    """What a store trial decides in a plan."""

    def current_policy(self, future: Future, rules: Rules) -> tuple[str, Doubles]:
        """The policy's name and its prices [N, T], kept from drifting while the trial runs."""

    def imposed_prices(self, curves: DemandCurves, rules: Rules, rival: Doubles) -> Doubles:
        """[N, T]: the prices of the series that are not the optimiser's to choose. NaN for the others."""


def current_policy(
    panel: Panel, future: Future, rules: Rules, usual_ladder: Callable[[Panel], Ladder | None] = Ladder.usual
) -> tuple[str, Doubles]:
    """The policy's name, and its prices [N, T]. With no history to show a usual ladder, it is the plan."""
    config, choice = panel.config, panel.config.pricing.current_policy
    if isinstance(choice, tuple):
        ladder = Ladder.even(choice)
        return f"the {ladder}", ladder.paths(rules, future.ticks.shape[1], config)
    if choice == "usual" and (usual := usual_ladder(panel)):
        return f"the usual {usual}", usual.paths(rules, future.ticks.shape[1], config)
    planned = future.prices[..., config.data.targets.index(str(config.data.stocked_target))]
    name = "`data.plan`" if config.data.plan else HOLDING
    return name, np.where(np.isnan(planned), rules.current[:, None], as_written(planned))
