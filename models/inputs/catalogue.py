"""The inputs that a new model reads, by name.

A model stores these names, and is given exactly those for as long as it lives. So a name never changes its meaning:
to add an input or to change one, build it under a new name and list that here.
"""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from itertools import pairwise
from typing import TypeVar

from shelfcast.config import Config
from shelfcast.config.frequency import DAY, Frequency
from shelfcast.errors import ShelfcastError

T = TypeVar("T")

DEPTH_RANGE = (-1.5, 2.5)
"""The discount depths, log(reference / price), beyond which demand no longer responds."""
_KNOTS = (DEPTH_RANGE[0], 0, 0.15, 0.4, 0.8, DEPTH_RANGE[1])
_MARKDOWN_KNOTS = (DEPTH_RANGE[0], 0, 0.16, 0.29, 0.43, 0.6, 0.8, 1.05, 1.4, 1.9, DEPTH_RANGE[1])
_DISPLACEMENT_KNOTS = (0, 0.45, 1.0, DEPTH_RANGE[1])
"""The first band is wide: few markdowns are shallow, yet all that is lost is measured from no discount."""


@dataclass(frozen=True)
class InputNames:
    seasonal: list[str]
    """Built in `seasonal.py`."""
    summary: list[str]
    """Built in `summary.py`."""
    derived: list[str]
    """Known and observed columns that are worked out from the user's own, in `covariates.py`."""
    prices: list[str]
    """Built in `price_features.py`."""
    pooled: list[str]
    """The axes of the pooled demand model, in `pooled/axes.py`. Empty where there is no such model."""
    adjustments: list[str]
    """Made to the sales first: `events` and `one_offs` in `ordinary_sales.py`, and `own_size` in `history.py`."""

    @classmethod
    def for_new_model(cls, config: Config, years: int) -> "InputNames":
        """`years` is how many earlier years the history holds."""
        data = config.data
        views = ("1_back", "2_back", "recent_mean", "mean", "mean_at_level")
        seasonal = [f"{cycle}_{view}" for cycle in named_cycles(config.period) for view in views]
        summary = ["level", "level_in_cluster", "history", "latest_mean", "short_mean", "long_mean"]
        summary += ["all_mean" if data.counts else "longest_mean"]
        if years:
            seasonal += ["year_back", "year_back_early", "year_back_late", "year_back_grown", "year_back_smooth"]
            summary += ["year_back_short_mean", "year_back_lookback_mean", "has_year_back"]
        summary += ["price_level"] * bool(data.prices) + ["stock_left"] * bool(data.stock)
        derived = ["time_to_expiry"] * bool(data.expires) + ["time_since_reduction"] * bool(data.counts and data.prices)
        pooled = _pooled_axes(config)
        seasonal += ["pooled_demand"] * bool(pooled)
        adjustments = ["events"] * config.train.event_effects + ["one_offs"] * config.train.discount_one_offs
        adjustments = [] if data.counts else [*adjustments, "own_size"]
        return cls(seasonal, summary, derived, _price_features(config), pooled, adjustments)

    @classmethod
    def from_stored(cls, stored: dict[str, list[str]]) -> "InputNames":
        """A model reads nothing of a kind that came after it."""
        kinds = {field.name: stored.get(field.name, []) for field in fields(cls)}
        for kind in stored:
            look_up(kinds, kind)
        return cls(**kinds)


def named_cycles(period: Frequency) -> dict[str, int]:
    """The periods in a `day` and in a `week`, where those are cycles."""
    return {"day" if cycle * period.minutes == DAY else "week": cycle for cycle in period.cycles}


def look_up(builders: Mapping[str, T], name: str) -> T:
    if name not in builders:
        raise ShelfcastError(f"The model reads the input '{name}', which this Shelfcast does not have. Upgrade it.")
    return builders[name]


def _price_features(config: Config) -> list[str]:
    data, train = config.data, config.train
    if not (data.prices and train.monotone_price):
        return []
    spikes = data.kind == "intervals" if train.price_spikes is None else train.price_spikes
    if not data.counts:
        return _between("band", _KNOTS) + ["spike:0.5", "spike:0.85", "cuts"] * spikes
    names = _between("band", _MARKDOWN_KNOTS)
    names += [f"spike:{decay}:{most}" for decay in (0.45, 0.72, 0.9) for most in (0.1, 0.6)] * spikes
    displaces = len(data.targets) > 1 and data.stocked_target in data.prices
    return names + [*_between("displacement", _DISPLACEMENT_KNOTS), "switching:0.05", "switching:0.3"] * displaces


def _between(kind: str, knots: tuple[float, ...]) -> list[str]:
    return [f"{kind}:{low:g}:{high:g}" for low, high in pairwise(knots)]


def _pooled_axes(config: Config) -> list[str]:
    data = config.data
    if not config.pools_demand:
        return []
    axes = ["hour", "weekend_hour", "weekday", "date", "trend", "age", "periods_left", "days_left", "event:holiday"]
    axes += [f"event:event:{name}" for name in config.calendar.events]
    axes += [f"number:{column}" for column in data.stock.values()]
    if data.reference_price:
        axes += ["regular_price"] + ["first_discount"] * (data.stocked_target in data.prices)
    if data.kind != "intervals":  # an interval's known columns change with its price
        axes += [f"known:{name}" for name in data.known if name not in (*data.price_columns, *data.follows_price)]
    return axes
