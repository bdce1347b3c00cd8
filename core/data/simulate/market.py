"""A simulated grocer's marked-down stock, and the true demand for it."""

from dataclasses import dataclass, fields, replace
from datetime import timedelta
from math import prod

import numpy as np
import polars as pl

from shelfcast.data.time.timeline import Ints

from .catalogue import draw_products, draw_stores, usual_traffic
from .grocer import DEMO, Grocer
from .response import MIDDLE_DISCOUNT
from .slots import LAST_DAY, SLOTS, SLOTS_A_DAY, Floats, before

KEYS = ("store", "product", "expiry_date")
_SHARE_MARKED_DOWN = 0.35


@dataclass(frozen=True)
class Market:
    """N simulated series: one product in one store, with one expiry date."""

    grocer: Grocer
    series: pl.DataFrame
    start: Ints
    """[N]: the slot of the first reduction."""
    appeal: Floats
    """[N, SLOTS]: the usual demand for the marked-down stock if it had no discount; zero before `start`."""
    sensitivity: Floats
    """[N]: the strength of the lasting response to a discount."""
    spike: Floats
    """[N]: the extra demand for each unit of attention that a new price draws."""
    full_price_demand: Floats
    """[N, SLOTS]: the usual demand for fresh stock while nothing is marked down."""
    diversion: Floats
    """[N]: how readily buyers of fresh stock switch."""
    luck: Floats
    """[N]: the factor on `appeal` that no record shows beforehand."""
    footfall: Floats
    """[N, SLOTS]: the store's luck on the day, a factor on all demand."""

    @classmethod
    def draw(cls, seed: int, stores: int = 6, days: int = 28, grocer: Grocer = DEMO) -> "Market":
        """Series that expire on the `days` up to `LAST_DAY`, and on the day after it."""
        random, quirks = np.random.default_rng(seed), np.random.default_rng([seed, 2])
        expiry = pl.date_range(LAST_DAY - timedelta(days - 1), LAST_DAY + timedelta(1), eager=True)
        products = draw_products(random)
        products = products.with_columns(quirk=quirks.standard_normal(products.height))
        every = draw_stores(random, stores).with_row_index("place")
        every = every.join(products, how="cross", maintain_order="left_right")
        every = every.join(
            expiry.to_frame("expiry_date").with_row_index("day"), how="cross", maintain_order="left_right"
        )
        table = every.filter(random.random(every.height) < _SHARE_MARKED_DOWN)
        count = table.height

        start = grocer.visits.first(random, count)
        size = (table["footfall"] * table["volume"]).to_numpy()
        stock = 2 + random.poisson(10 * size * random.lognormal(0, 0.45, count))
        traffic = size[:, None] * usual_traffic(table) * ~before(start)
        usual_sensitivity = (table["sensitivity"] * table["thrift"]).to_numpy()
        sensitivity = grocer.response.sensitivity(usual_sensitivity, table["quirk"].to_numpy())
        clears = table["clears"].to_numpy() * np.exp(-MIDDLE_DISCOUNT * sensitivity)
        by_time = prod(effect(start) for effect in grocer.time_effects)
        day = table["day"].to_numpy()[:, None] + np.arange(SLOTS) // SLOTS_A_DAY
        shown = *KEYS, "store_type", "product_group", "brand", "name", "full_price"
        return cls(
            grocer=grocer,
            series=table.select(*shown, stock=pl.Series(stock)),
            start=start,
            appeal=grocer.reduced_rate * traffic * clears[:, None] * by_time,
            sensitivity=sensitivity,
            spike=table["spike"].to_numpy(),
            full_price_demand=grocer.full_price_rate * traffic,
            diversion=table["diversion"].to_numpy(),
            luck=random.gamma(grocer.dispersion.series_shape, 1 / grocer.dispersion.series_shape, count),
            footfall=grocer.dispersion.store_days(quirks, stores, days + 2)[table["place"].to_numpy()[:, None], day],
        )

    def __getitem__(self, rows: Ints) -> "Market":
        names = (field.name for field in fields(self) if field.name != "grocer")
        return replace(self, **{name: getattr(self, name)[rows] for name in names})

    @property
    def stock(self) -> Ints:
        return self.series["stock"].to_numpy()

    @property
    def full_price(self) -> Floats:
        return self.series["full_price"].to_numpy()

    def demand(self, discounts: Floats) -> Floats:
        """Demand for the marked-down stock, before luck, under P paths of discounts [N, P, SLOTS] that never fall."""
        lift = self.grocer.response.lift(self.sensitivity[:, None, None], discounts)
        if self.grocer.spike.size:
            lift = lift * (1 + self.spike[:, None, None] * self.grocer.spike.attention(discounts))
        return self.appeal[:, None] * lift

    def diverted(self, discounts: Floats, demand: Floats) -> Floats:
        """Full-price demand [N, P, SLOTS] lost while marked-down stock, with the given demand, is on the shelf."""
        usual, diversion = self.full_price_demand[:, None], self.diversion[:, None, None]
        return self.grocer.displacement(usual, diversion, discounts, demand)

    def realised(self, discounts: Floats) -> tuple[Floats, Floats, Floats]:
        """With all luck, under discounts [N, SLOTS]: reduced demand, full-price demand, and the part of it diverted."""
        reduced = self.demand(discounts[:, None]) * self.luck[:, None, None]
        diverted = self.diverted(discounts[:, None], reduced)
        return reduced[:, 0] * self.footfall, self.full_price_demand * self.footfall, diverted[:, 0] * self.footfall
