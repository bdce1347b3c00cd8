"""Simulated staff marking stock down, and shoppers buying it."""

from dataclasses import dataclass, fields, replace
from datetime import datetime, timedelta
from functools import cached_property

import numpy as np
import polars as pl

from shelfcast.data.time.clock import wall_clock
from shelfcast.data.time.timeline import Ints
from shelfcast.errors import DataError

from .cuts import Visit
from .market import KEYS, Market
from .records import export, label_prices
from .response import MIDDLE_DISCOUNT
from .slots import EXPORT, SLOTS, SLOTS_A_DAY, Bools, Floats, before, slot_at
from .visits import MOST_REDUCTIONS

ALL_EXPIRED = EXPORT + timedelta(days=1, hours=12)


@dataclass(frozen=True)
class Trading:
    """What happened to each series of a market, slot by slot, through to its expiry. Arrays are [N, SLOTS]."""

    market: Market
    scans: Bools
    """Staff count the stock as the slot starts, and cut the price if any is left."""
    late: Ints
    """The minutes by which a scan is off the half-hour."""
    discounts: Floats
    reduced_units: Ints
    full_price_units: Ints
    exported: datetime = EXPORT

    @classmethod
    def play(cls, market: Market, seed: int) -> "Trading":
        random, grocer, stock = np.random.default_rng([seed, 1]), market.grocer, market.stock
        visits = grocer.visits.scans(random, market.start)
        number = visits.cumsum(axis=1)
        cover = stock / (market.appeal * np.exp(MIDDLE_DISCOUNT * market.sensitivity[:, None])).sum(axis=1)
        discounts, reduced, full = np.zeros(visits.shape), np.zeros_like(number), np.zeros_like(number)
        for reduction in range(1, MOST_REDUCTIONS + 1):
            left, slot = stock - reduced.sum(axis=1), (number < reduction).sum(axis=1)
            cut = grocer.cuts(Visit(reduction, slot, discounts[:, -1], left / stock, cover, market.luck), random)
            discounts = np.where(number >= reduction, cut[:, None], discounts)
            more_reduced, more_full = _sell(market, discounts, number == reduction, left, random)
            reduced, full = reduced + more_reduced, full + more_full
        scans = _changes(discounts)
        return cls(market, scans, _minutes_late(scans, random), discounts, reduced, full)

    def __getitem__(self, rows: Ints) -> "Trading":
        names = (field.name for field in fields(self) if field.name != "exported")
        return replace(self, **{name: getattr(self, name)[rows] for name in names})

    @cached_property
    def records(self) -> pl.DataFrame:
        """One row for each price displayed before the export. The row still on display has no end and no sales."""
        sales = self.reduced_units, self.full_price_units
        return export(self.market, self.scans, self.late, self.discounts, *sales, self.now)

    @cached_property
    def now(self) -> Ints:
        """[N]: the slot that starts at the time of the export. It lies past `SLOTS` for series that have expired."""
        return slot_at(self.market.series["expiry_date"], self.exported)

    @property
    def last_scan(self) -> Ints:
        """[N]: the slot of the last scan that found any stock, up to the export."""
        in_stock = self.reduced_units.cumsum(axis=1) - self.reduced_units < self.market.stock[:, None]
        slots: Ints = (np.arange(SLOTS) * (self.scans & in_stock & before(self.now + 1))).max(axis=1)
        return slots

    @property
    def held(self) -> Floats:
        """The discounts if the last one on record never changed."""
        return np.take_along_axis(self.discounts, np.minimum(np.arange(SLOTS), self.last_scan[:, None]), axis=1)

    def stock_at(self, slot: Ints) -> Ints:
        """[N]: the units really on the shelf as a slot starts."""
        left: Ints = self.market.stock - (self.reduced_units * before(slot)).sum(axis=1)
        return left

    def rows_of(self, table: pl.DataFrame) -> Ints:
        """The series that each row of a table names by its keys."""
        keys = pl.col(KEYS).cast(pl.String)
        found = table.select(keys).join(
            self.market.series.select(keys).with_row_index(), on=KEYS, how="left", maintain_order="left"
        )
        if (unknown := found.filter(pl.col("index").is_null())).height:
            raise DataError(f"The simulated market has no series {unknown.select(KEYS).row(0)}.")
        return found["index"].to_numpy().astype(np.int64)

    def discounts_under(self, plan: pl.DataFrame) -> Floats:
        """The discounts under a plan with the keys, `time` and `price`, in which each price holds until the next.

        Series that it does not name keep the discounts that staff gave them.
        """
        rows, full_price = self.rows_of(plan), self.market.full_price[:, None]
        slots = slot_at(self.market.series["expiry_date"].gather(rows), wall_clock(plan["time"]))
        if ((slots < self.now[rows]) | (slots >= SLOTS) | (self.market.start[rows] > self.now[rows])).any():
            raise DataError("A plan may price only series that are on display, from the export until they expire.")
        prices, held = np.full(self.discounts.shape, np.inf), self.held
        prices[rows, slots] = plan["price"].to_numpy()
        shown = label_prices(full_price, held)
        lowest = np.minimum.accumulate(np.minimum(prices, shown), axis=1)
        if not ((prices[rows, slots] > 0) & (prices[rows, slots] < lowest[rows, slots] + 0.005)).all():
            raise DataError("A plan's prices must be above zero, and never rise.")
        planned = np.where(lowest < shown - 0.005, 1 - lowest / full_price, held)
        return np.where(np.isin(np.arange(len(held)), rows)[:, None], planned, self.discounts)

    def follow(self, plan: pl.DataFrame, seed: int, until: datetime = ALL_EXPIRED) -> "Trading":
        """Trade on from the export under a plan, as `discounts_under` reads it, and export again at `until`.

        The past and all luck stay as they were, and sales are drawn afresh. Staff scan at each change, on time.
        """
        if until < self.exported:
            raise DataError(f"The next export cannot be before the last, at {self.exported}.")
        discounts, past = self.discounts_under(plan), before(self.now)
        reduced, full = _sell(self.market, discounts, ~past, self.stock_at(self.now), np.random.default_rng([seed, 3]))
        reduced, full = reduced + self.reduced_units * past, full + self.full_price_units * past
        scans = (self.scans & before(self.now + 1)) | (_changes(discounts) & ~past)
        return Trading(self.market, scans, self.late * past, discounts, reduced, full, until)


def _sell(
    market: Market, discounts: Floats, during: Bools, left: Ints, random: np.random.Generator
) -> tuple[Ints, Ints]:
    """Reduced and full-price units in a span of slots that starts with `left` on the shelf."""
    demand, full_price_demand, diverted = market.realised(discounts)
    wanted = market.grocer.dispersion.draw(random, demand * during)
    reduced = np.diff(np.minimum(wanted.cumsum(axis=1), left[:, None]), axis=1, prepend=0)
    on_shelf = reduced.cumsum(axis=1) - reduced < left[:, None]
    return reduced, random.poisson((full_price_demand - diverted * on_shelf) * during)


def _changes(discounts: Floats) -> Bools:
    return np.diff(discounts, axis=1, prepend=0) > 0


def _minutes_late(scans: Bools, random: np.random.Generator) -> Ints:
    """A scan is a few minutes off the half-hour, but never before opening time."""
    late = np.zeros(scans.shape, dtype=np.int64)
    late[scans] = random.integers(-14, 15, scans.sum())
    return np.where(np.arange(SLOTS) % SLOTS_A_DAY == 0, np.abs(late), late)
