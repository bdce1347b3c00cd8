"""What the pricing tables share: keys, tidy prices, and the warning about prices that a model never saw."""

from collections.abc import Iterable

import numpy as np
import polars as pl
from numpy.typing import NDArray

from shelfcast.config import Config
from shelfcast.data.panel import Panel
from shelfcast.data.time.timeline import Ints
from shelfcast.demand import Floats, Future, KnowsItsLimits, Predicts
from shelfcast.errors import ConfigError
from shelfcast.notes import Note

_ROUNDING = 0.01


def keyed(panel: Panel, series: Ints, columns: pl.DataFrame) -> pl.DataFrame:
    """Some columns, after the keys of each row's series."""
    refuse_keys_named(columns.columns, panel.config)
    return panel.series.select(panel.config.data.keys)[series].hstack(columns)


def as_written(prices: NDArray[np.floating]) -> NDArray[np.float64]:
    """Prices to seven digits, which undoes the blur of float32: 7.89, not 7.8899998."""
    exact = prices.astype(np.float64)
    scale = 10 ** (6 - np.floor(np.log10(exact)))
    return np.round(exact * scale) / scale


def priced_with(target: str, config: Config) -> NDArray[np.bool_]:
    """[C]: the targets whose price is the same column as this one's, and so moves with it."""
    prices = config.data.prices
    return np.array([prices.get(other) == prices[target] for other in config.data.targets])


def refuse_keys_named(outputs: Iterable[str], config: Config) -> None:
    if taken := [name for name in outputs if name in config.data.keys]:
        raise ConfigError(f"'{taken[0]}' in data.keys is the name of a column in the pricing tables. Rename it.")


def outside_training(model: Predicts, config: Config, future: Future, prices: Floats, plan: str) -> list[Note]:
    """A note for each target whose prices [N, T, C] leave the range that the model learned from."""
    notes = []
    for target, (low, high) in model.discounts_seen.items():
        channel = config.data.targets.index(target)
        share = prices[..., channel] / future.reference_price[:, None, channel]
        outside = ((share < low - _ROUNDING) | (share > high + _ROUNDING)) & future.on_sale
        if count := int(outside.any(axis=1).sum()):
            furthest = share[outside][np.abs(share[outside] - (low + high) / 2).argmax()]
            message = (
                f"{plan} takes '{config.data.prices[target]}' to {furthest:.0%} of the regular price, and training saw "
                f"only {low:.0%} to {high:.0%}. The demand of {count:,} series is extrapolated."
            )
            notes.append(Note("price_outside_training", message, count))
    return notes


def response_in_doubt(model: Predicts) -> list[Note]:
    """A note for each target whose history may not tell a discount from the time at which it fell."""
    if not isinstance(model, KnowsItsLimits):
        return []
    advice = "Discounts in some stores or products and not in others would settle it."
    return [
        Note("price_response_in_doubt", f"The response of '{target}' to price is in doubt: {reason}. {advice}")
        for target, reason in model.price_doubts.items()
    ]
