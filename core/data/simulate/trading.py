"""Simulated staff marking stock down, and the records that their scans leave."""

from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from shelfcast.data.time.timeline import Ints

from .market import LAST_DAY, OPENS_HOUR, SLOTS, SLOTS_A_DAY, Floats, Market

_NOW = 6
"""The slot of `LAST_DAY` at whose start, 10:00, the records are exported."""
_MOST_REDUCTIONS = 4
_SLOTS_BETWEEN_SCANS = 4
_DISCOUNT_STEP, _DEEPEST = 0.05, 0.9


@dataclass(frozen=True)
class Trading:
    """What happened to each series of a market, slot by slot, through to its expiry."""

    market: Market
    scans: NDArray[np.bool_]
    """[N, SLOTS]: staff count the stock as the slot starts, and cut the price if any is left."""
    discounts: Floats
    reduced_units: Ints
    records: pl.DataFrame
    """One row for each price displayed before the export. The row still on display has no end and no sales."""

    @classmethod
    def play(cls, market: Market, seed: int) -> "Trading":
        random = np.random.default_rng([seed, 1])
        scans = _scan_times(market, random)
        discounts, reduced = np.zeros(scans.shape), np.zeros(scans.shape, dtype=np.int64)
        full = np.zeros_like(reduced)
        stock = market.series["stock"].to_numpy()
        for reduction in range(1, _MOST_REDUCTIONS + 1):
            number = scans.cumsum(axis=1)
            left = stock - (reduced * (number < reduction)).sum(axis=1)
            cut = _next_discount(market, discounts[:, -1], left / stock, reduction, random)
            discounts = np.where(number >= reduction, cut[:, None], discounts)

            shown = number == reduction
            wanted = random.poisson(market.demand(discounts[:, None])[:, 0] * market.luck[:, None] * shown)
            reduced += np.diff(np.minimum(wanted.cumsum(axis=1), left[:, None]), axis=1, prepend=0)
            on_shelf = reduced.cumsum(axis=1) - reduced < stock[:, None]
            diverted = market.diverted(discounts[:, None])[:, 0] * on_shelf
            full += random.poisson((market.full_price_demand - diverted) * shown)
        return cls(market, scans, discounts, reduced, _records(market, scans, discounts, reduced, full, random))

    @property
    def now(self) -> Ints:
        """[N]: the slot that starts at the time of the export. It lies past `SLOTS` for series that have expired."""
        return _export_slot(self.market)


def _export_slot(market: Market) -> Ints:
    days_past = (LAST_DAY - market.series["expiry_date"]).dt.total_days().to_numpy()
    return (days_past + 1) * SLOTS_A_DAY + _NOW


def _scan_times(market: Market, random: np.random.Generator) -> NDArray[np.bool_]:
    count = len(market.start)
    scans = np.zeros((count, SLOTS), dtype=bool)
    scans[np.arange(count), market.start] = True
    reductions = random.choice(np.arange(1, _MOST_REDUCTIONS + 1), count, p=[0.12, 0.28, 0.38, 0.22])
    slot = market.start
    for made in range(1, _MOST_REDUCTIONS):
        share = random.uniform(0.4, 1.5, count) / np.maximum(reductions - made + 1, 1)
        slot = slot + np.maximum((share * (SLOTS - slot)).astype(int), _SLOTS_BETWEEN_SCANS)
        due = np.flatnonzero((made < reductions) & (slot < SLOTS - 1))
        scans[due, slot[due]] = True
    return scans


def _next_discount(
    market: Market, current: Floats, share_left: Floats, reduction: int, random: np.random.Generator
) -> Floats:
    """Staff cut deeper on stock that usually sells slowly and on stock that has not moved, and vary by whim."""
    whim = random.normal(0, 0.09, len(current))
    if reduction == 1:
        usual_sales = (market.appeal * np.exp(0.45 * market.sensitivity[:, None])).sum(axis=1)
        cut = np.clip(0.25 + 0.07 * np.log(market.series["stock"].to_numpy() / usual_sales) + whim, 0.1, 0.6)
    else:
        cut = np.clip(0.08 + 0.2 * share_left + whim, 0.05, 0.5)
    deepest = _DEEPEST - _DISCOUNT_STEP * (_MOST_REDUCTIONS - reduction)
    discount: Floats = np.minimum(np.round((current + cut) / _DISCOUNT_STEP) * _DISCOUNT_STEP, deepest)
    return discount


def _records(
    market: Market, scans: NDArray[np.bool_], discounts: Floats, reduced: Ints, full: Ints, random: np.random.Generator
) -> pl.DataFrame:
    series, start = np.nonzero(scans)
    is_last = np.diff(series, append=-1) != 0
    stop = np.where(is_last, SLOTS, np.roll(start, -1))
    reduced_before, full_before = (np.pad(units.cumsum(axis=1), ((0, 0), (1, 0))) for units in (reduced, full))
    table, now = market.series[series], _export_slot(market)[series]

    # A scan is a few minutes off the half-hour, but never before opening time or after the export.
    late = random.integers(-14, 15, len(start))
    late = np.where(start % SLOTS_A_DAY == 0, np.abs(late), np.where(start == now, 0, late))
    midnight = table["expiry_date"].to_numpy().astype("datetime64[m]")
    opening = midnight + 60 * OPENS_HOUR
    starts = opening + (start // SLOTS_A_DAY - 1) * 24 * 60 + start % SLOTS_A_DAY * 30 + late
    ends = np.where(is_last, opening + 30 * SLOTS_A_DAY, np.roll(starts, -1))

    def once_ended(values: NDArray[np.generic]) -> pl.Expr:
        return pl.when(pl.Series(stop <= now)).then(pl.Series(values))

    records = table.select(
        "store",
        "product",
        "expiry_date",
        start=pl.Series(starts.astype("datetime64[us]")),
        end=once_ended(ends.astype("datetime64[us]")),
        full_price="full_price",
        price=(pl.col("full_price") * pl.Series(1 - discounts[series, start])).round(2),
        full_price_units=once_ended(full_before[series, stop] - full_before[series, start]),
        reduced_units=once_ended(reduced_before[series, stop] - reduced_before[series, start]),
        **{name: name for name in ("stock", "store_type", "product_group", "brand", "name")},
    )
    return records.filter((start <= now) & (reduced_before[series, start] < table["stock"].to_numpy()))
