"""Each row's usual demand as displacement leaves it, with the slopes that a fit needs."""

import numpy as np

from shelfcast.models.inputs.price_features import MOST_SWITCHING

from .axes import Doubles

LOG_LIMIT = 12.0
_MOST_ADDED = 0.3
"""A step of the fit, or a draw from it, may try a negative share."""


class Rates:
    """Slopes are those of the log of demand before switching, which `by_level` carries on to demand itself."""

    def __init__(self, demand: Doubles, on_shelf: Doubles) -> None:
        self.demand, self.on_shelf = demand, on_shelf
        """[C, R]: before luck. The stocked target's is as if its stock lasted. [R]: the chance that it did."""
        self.recovered = np.ones_like(demand)
        """[C, R]: how many times the other targets' demand rose because the stock may have run out."""
        self.by_level, self.by_persistence = np.ones_like(demand), np.zeros_like(demand)
        """[C, R]. What `by_level` lacks of 1 is the slope by the log of the stocked target's demand."""
        self.by_terms: list[Doubles] = []
        self.by_weights: list[Doubles] = []
        """For each response, [R]: the slope by its terms, and by its weighted features."""
        self._displaced = self._switched = 0.0

    @property
    def share_switched(self) -> float:
        """Of all the demand that the other targets lose."""
        return float(np.clip(self._switched / (self._switched + self._displaced + 1e-9), 0, 1))

    def recover(self, channel: int, effect: Doubles, persistence: float) -> Doubles:
        """Give back a displacement, a log, where the stock has gone. It returns the slope by that effect."""
        felt, regained = (
            self.on_shelf + (1 - self.on_shelf) * persistence,
            np.expm1(-effect.clip(-LOG_LIMIT, LOG_LIMIT)),
        )
        self._displaced += (self.demand[channel] * regained) @ self.on_shelf
        self.recovered[channel] = recovered = np.maximum(1 + (1 - felt) * regained, 0.05)
        self.demand[channel] *= recovered
        self.by_persistence[channel] = (self.on_shelf - 1) * regained / recovered
        return felt / recovered

    def switch(self, channel: int, share: Doubles, stocked: int, relative_luck: Doubles) -> Doubles:
        """Take away a share of the stocked target's buyers, as `demand_at` does. It returns the slope by the share."""
        ratio = relative_luck * self.demand[stocked] / self.demand[channel]
        switching = (share * ratio).clip(-_MOST_ADDED, MOST_SWITCHING)
        lost = np.tanh(switching)
        kept = 1 - self.on_shelf * lost
        slope = self.on_shelf * (lost**2 - 1) / kept * (switching == share * ratio)
        self._switched += (self.demand[channel] * lost) @ self.on_shelf
        self.demand[channel] *= kept
        self.recovered[channel] *= kept / (1 - lost)
        self.by_level[channel] = 1 - slope * switching
        by_share: Doubles = slope * ratio / self.by_level[channel]
        return by_share
