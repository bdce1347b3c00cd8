"""The full-price demand that is lost while marked-down stock is on the shelf."""

from dataclasses import dataclass

import numpy as np

from .slots import Floats


@dataclass(frozen=True)
class ByDiscount:
    """A share that grows with the discount, however little of the marked-down stock sells."""

    strength: float = 1.0

    def __call__(self, full_price_demand: Floats, diversion: Floats, discounts: Floats, reduced: Floats) -> Floats:
        return np.minimum(full_price_demand * (self.strength * diversion) * discounts, full_price_demand)


@dataclass(frozen=True)
class ByUnits:
    """A share of the marked-down units would have sold at full price. It levels off as those buyers run out."""

    strength: float = 1.0

    def __call__(self, full_price_demand: Floats, diversion: Floats, discounts: Floats, reduced: Floats) -> Floats:
        switching = self.strength * diversion * reduced * (discounts > 0)
        return -full_price_demand * np.expm1(-switching / np.maximum(full_price_demand, 1e-12))
