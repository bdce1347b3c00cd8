"""Facts about a window as a whole: its level, its longer means, its price and its stock."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from .catalogue import look_up
from .history import EVERYTHING, LOOKBACKS_IN_LONG_MEAN, Cursor, Floats, History
from .seasonal import Seasonal

LOOKBACKS_IN_LONGEST_MEAN = 8
Fact = NDArray[np.floating]


@dataclass(frozen=True)
class Summary:
    """Each fact is [B, C], and NaN where it is unknown."""

    history: History
    seasonal: Seasonal
    at: Cursor
    scale: Floats

    def facts(self, names: list[str]) -> Floats:
        """[B, C, len(names)]."""
        return np.stack([look_up(_FACTS, name)(self) for name in names], axis=-1, dtype=np.float32)

    @property
    def short(self) -> int:
        return max(2, self.history.lookback // 4)

    def against_scale(self, level: Fact) -> Fact:
        return np.arcsinh(level / self.scale - 1)

    def mean(self, periods: int) -> Fact:
        return self.against_scale(self.history.mean(self.at.start, self.at.known, periods, self.at.zeros))

    def mean_a_year_back(self, periods: int) -> Fact:
        origin = self.history.panel.timeline.ticks.take(self.at.slot, mode="clip")
        return self.against_scale(self.seasonal.level_a_year_back(self.at, origin, periods))

    @cached_property
    def lookback_a_year_back(self) -> Fact:
        return self.mean_a_year_back(self.history.lookback)

    def known_share(self) -> Fact:
        lookback = self.history.lookback
        share: Fact = np.log1p(np.minimum(self.history.count(self.at), lookback)) / np.log1p(lookback) - 1
        return share

    def price_level(self) -> Fact:
        data = self.history.panel.config.data
        levels = {target: self.history.price_level(self.at, column) for target, column in data.prices.items()}
        return np.stack([levels.get(target, np.zeros(len(self.scale))) for target in data.targets], axis=1)

    def stock_left(self) -> Fact:
        left = self.history.stock_left(self.at.series, self.at.known)
        return np.where(np.isfinite(left), np.log1p(left) / 2, 0)


_FACTS: dict[str, Callable[[Summary], Fact]] = {
    "level": lambda window: np.log(window.scale) / 4,
    "level_in_cluster": lambda window: np.log(window.scale / window.history.cluster_level[window.at.series]) / 2,
    "history": Summary.known_share,
    "latest_mean": lambda window: window.mean(max(1, window.history.lookback // 9)),
    "short_mean": lambda window: window.mean(window.short),
    "long_mean": lambda window: window.mean(LOOKBACKS_IN_LONG_MEAN * window.history.lookback),
    "longest_mean": lambda window: window.mean(LOOKBACKS_IN_LONGEST_MEAN * window.history.lookback),
    "all_mean": lambda window: window.mean(EVERYTHING),
    "year_back_short_mean": lambda window: window.mean_a_year_back(window.short),
    "year_back_lookback_mean": lambda window: window.lookback_a_year_back,
    "has_year_back": lambda window: np.isfinite(window.lookback_a_year_back) * 1.0,
    "price_level": Summary.price_level,
    "stock_left": Summary.stock_left,
}
