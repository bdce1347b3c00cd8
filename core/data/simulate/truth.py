"""What any discounts would sell and earn from the export on."""

from dataclasses import dataclass

import numpy as np

from .records import label_prices
from .slots import Floats, before
from .trading import Trading


@dataclass(frozen=True)
class Truth:
    """Exact expectations over the sales to come, given the realised luck and the stock really left at the export.

    They are not averaged over what the records leave unknown, so a perfect model differs from them by chance.
    """

    reduced_units: Floats
    full_price_units: Floats
    """Both [N, SLOTS], and zero before the export. The rest are [N]."""
    revenue: Floats
    lost_revenue: Floats
    waste: Floats
    value: Floats

    @classmethod
    def of(cls, trading: Trading, discounts: Floats) -> "Truth":
        """Under discounts [N, SLOTS] such as `Trading.held`, or those from `Trading.discounts_under`."""
        market, ahead = trading.market, ~before(trading.now)
        demand, full_price_demand, diverted = (each * ahead for each in market.realised(discounts))
        stock = (trading.stock_at(trading.now) * ahead[:, -1]).astype(np.float64)
        met = np.pad(demand.cumsum(axis=1), ((0, 0), (1, 0)))
        sold, in_stock = market.grocer.dispersion.capped(met, stock[:, None])
        units, lost = np.diff(sold), in_stock[:, :-1] * diverted
        revenue = (units * label_prices(market.full_price[:, None], discounts)).sum(axis=1)
        lost_revenue, waste = lost.sum(axis=1) * market.full_price, stock - sold[:, -1]
        value = revenue - lost_revenue - market.grocer.waste_cost * waste
        return cls(units, full_price_demand - lost, revenue, lost_revenue, waste, value)
