"""The simulator's true demand: as a model for an oracle to plan with, and as the judge of any plan."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl
from scipy.stats import poisson

from shelfcast.data.panel import Panel
from shelfcast.data.simulate import Market, Trading
from shelfcast.data.simulate.market import LUCK_SHAPE, SLOTS, Floats
from shelfcast.data.time.timeline import Ints
from shelfcast.demand import Future

_CERTAIN = 1e6
"""A gamma shape so large that the factor is 1."""


@dataclass(frozen=True)
class Truth:
    """The live series of a panel, in its order. Paths of prices [n, P, T] start at the origin."""

    market: Market
    now: Ints
    scanned: Ints
    """The slot of the last scan."""
    discounts: Floats
    sold: Ints

    @classmethod
    def of(cls, trading: Trading, panel: Panel) -> "Truth":
        keys = list(panel.config.data.keys)
        numbered = trading.market.series.select(pl.col(keys).cast(pl.String)).with_row_index()
        rows = panel.series.filter(panel.live).join(numbered, on=keys, maintain_order="left")["index"].to_numpy()
        now, slots = trading.now[rows], np.arange(SLOTS)
        scanned = (slots * (trading.scans[rows] & (slots <= now[:, None]))).max(axis=1)
        return cls(trading.market[rows], now, scanned, trading.discounts[rows], trading.reduced_units[rows])

    @property
    def full_price(self) -> Floats:
        return self.market.series["full_price"].to_numpy()

    def total_before(self, slot: Ints, by_slot: Floats | Ints) -> Floats:
        return (by_slot * (np.arange(SLOTS) < slot[:, None])).sum(axis=1)

    def stock_at(self, slot: Ints) -> Floats:
        return self.market.series["stock"].to_numpy() - self.total_before(slot, self.sold)

    def demands(self, prices: Floats, rows: Ints) -> tuple[Floats, Floats, Floats]:
        """Demand for the marked-down stock before luck, the usual full-price demand, and the part of it diverted."""
        market, now, past = self.market[rows], self.now[rows, None, None], self.discounts[rows, None]
        shown = np.take_along_axis(past, now, axis=-1)
        planned = 1 - prices / self.full_price[rows, None, None]
        planned = np.where(planned - shown > 0.006 / self.full_price[rows, None, None], planned, shown)  # whole pence
        since, ahead = np.arange(SLOTS) - now, now + np.arange(prices.shape[-1])
        discounts = np.where(since < 0, past, np.take_along_axis(planned, since.clip(0, prices.shape[-1] - 1), axis=-1))
        reduced, usual, diverted = (
            np.take_along_axis(by_slot, np.minimum(ahead, SLOTS - 1), axis=-1) * (ahead < SLOTS)
            for by_slot in (market.demand(discounts), market.full_price_demand[:, None], market.diverted(discounts))
        )
        return reduced, usual, diverted

    def play(self, prices: Floats, waste_cost: float) -> dict[str, float]:
        """Exact expected totals under prices [n, T], given each series' luck and the stock really on its shelf."""
        reduced, _, diverted = (each[:, 0] for each in self.demands(prices[:, None], np.arange(len(prices))))
        met = np.pad((reduced * self.market.luck[:, None]).cumsum(axis=1), ((0, 0), (1, 0)))
        stock = self.stock_at(self.now)[:, None]
        in_stock = poisson.cdf(stock - 1, met)
        sold = met * poisson.cdf(stock - 2, met) + stock * (1 - in_stock)
        revenue, waste = (np.diff(sold) * prices).sum(), (stock[:, 0] - sold[:, -1]).sum()
        lost = (in_stock[:, :-1] * diverted * self.full_price[:, None]).sum()
        return {"value": revenue - lost - waste_cost * waste, "revenue": revenue, "lost": lost, "waste": waste}


class Oracle:
    """A model that knows every series' demand curve, and infers its luck from the scans as well as anyone can.

    A `clairvoyant` one is also told the luck, and how much has sold since the last scan.
    """

    monotone = True

    def __init__(self, truth: Truth, like: Future, *, clairvoyant: bool) -> None:
        self.truth, self._like, self.discounts_seen = truth, like, {}
        if clairvoyant:
            self._luck, shape, self._left = (
                truth.market.luck,
                np.full(len(truth.now), _CERTAIN),
                truth.stock_at(truth.now),
            )
            drawn = np.zeros(len(truth.now))
        else:
            usual = truth.market.demand(truth.discounts[:, None])[:, 0]
            shape, due = (
                LUCK_SHAPE + truth.total_before(truth.scanned, truth.sold),
                truth.total_before(truth.scanned, usual),
            )
            self._luck, self._left = shape / (LUCK_SHAPE + due), truth.stock_at(truth.scanned)
            drawn = self._luck * (truth.total_before(truth.now, usual) - due)
        self.shape, self.drawn = (np.stack([each, each], axis=1).astype(np.float32) for each in (shape, drawn))

    def curves(self, panel: Panel) -> "Oracle":
        return self

    @cached_property
    def future(self) -> Future:
        stock = np.stack([np.full(len(self._left), np.inf), self._left], axis=1).astype(np.float32)
        return Future(**vars(self._like) | {"stock": stock})

    def mean(self, prices: Floats, rows: Ints) -> Floats:
        reduced, usual, diverted = self.truth.demands(prices[..., 1].astype(np.float64), rows)
        return np.stack([usual - diverted, reduced * self._luck[rows, None, None]], axis=-1).astype(np.float32)
