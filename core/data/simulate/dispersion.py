"""Why sales vary more than Poisson counts do."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from shelfcast.data.time.timeline import Ints

from .slots import Floats


@dataclass(frozen=True)
class Dispersion:
    series_shape: float = 6.0
    """The shape of the gamma factor that a series' marked-down stock keeps for life. Lower is wilder."""
    store_day_shape: float = np.inf
    """That of the factor which all sales in a store share for a day."""
    by_slot: float = 0.0
    """Marked-down sales come in bursts: given those factors, their variance is 1 + `by_slot` times their mean."""

    def store_days(self, random: np.random.Generator, stores: int, days: int) -> Floats:
        """[stores, days]. A day has one draw from each stratum, so that the chain as a whole has no lucky days."""
        if np.isinf(self.store_day_shape):
            return np.ones((stores, days))
        strata = random.random((stores, days)).argsort(axis=0)
        levels = (strata + random.random((stores, days))) / stores
        factors: Floats = special.gammaincinv(self.store_day_shape, levels) / self.store_day_shape
        return factors

    def draw(self, random: np.random.Generator, demand: Floats) -> Ints:
        return random.poisson(random.gamma(demand / self.by_slot, self.by_slot) if self.by_slot else demand)

    def capped(self, demand: Floats, stock: Floats) -> tuple[Floats, Floats]:
        """Exactly, for a sum of draws with the mean `demand`: its mean when capped, and its chance to be below that."""

        def below(count: Floats, size_biased: bool) -> Floats:
            if self.by_slot:
                shape = np.maximum(demand / self.by_slot, 1e-12) + size_biased
                return np.where(count > 0, special.betainc(shape, np.maximum(count, 1), 1 / (1 + self.by_slot)), 0)
            return np.where(count > 0, special.gammaincc(np.maximum(count, 1), demand), 0)

        in_stock = below(stock, size_biased=False)
        return demand * below(stock - 1, size_biased=True) + stock * (1 - in_stock), in_stock
