"""The records that scans leave: one row for each price displayed, with the units sold while it was."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from shelfcast.data.time.timeline import Ints

from .market import KEYS, Market
from .slots import SLOTS, Bools, Floats, start_of


def export(
    market: Market, scans: Bools, late: Ints, discounts: Floats, reduced: Ints, full: Ints, now: Ints
) -> pl.DataFrame:
    """As the slot `now` [N] starts. The other arrays are [N, SLOTS]. A row still on display has no end and no sales."""
    reduced_before, full_before = (np.pad(units.cumsum(axis=1), ((0, 0), (1, 0))) for units in (reduced, full))
    in_stock, recorded = reduced_before[:, :-1] < market.stock[:, None], market.grocer.sell_out_recorded
    series, start = np.nonzero(scans if recorded == "at_next_scan" else scans & in_stock)
    table, now = market.series[series], now[series]
    expiry = table["expiry_date"]

    is_last = np.diff(series, append=-1) != 0
    last_stop = in_stock.sum(axis=1)[series] if recorded == "at_once" else np.full(len(series), SLOTS)
    stop = np.where(is_last, last_stop, np.roll(start, -1))
    starts = start_of(expiry, start) + np.where(start == now, 0, late[series, start])
    ends = np.where(is_last, start_of(expiry, stop - 1) + 30, np.roll(starts, -1))

    def once_ended(values: NDArray[np.generic]) -> pl.Expr:
        return pl.when(pl.Series(stop <= now)).then(pl.Series(values))

    records = table.select(
        *KEYS,
        start=pl.Series(starts.astype("datetime64[us]")),
        end=once_ended(ends.astype("datetime64[us]")),
        full_price="full_price",
        price=label_prices(table["full_price"].to_numpy(), discounts[series, start]),
        full_price_units=once_ended(full_before[series, stop] - full_before[series, start]),
        reduced_units=once_ended(reduced_before[series, stop] - reduced_before[series, start]),
        **{name: name for name in ("stock", "store_type", "product_group", "brand", "name")},
    )
    return records.filter((start <= now) & in_stock[series, start])


def label_prices(full_price: Floats, discounts: Floats) -> Floats:
    """In whole pence."""
    return np.round(full_price * (1 - discounts), 2)
