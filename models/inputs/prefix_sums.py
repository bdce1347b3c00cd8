"""Running sums over a panel's rows, from which any stretch of a series is summed in constant time."""

from collections.abc import Iterator
from functools import cached_property
from typing import ClassVar
from weakref import WeakValueDictionary

import numpy as np
from numpy.typing import NDArray

from shelfcast.bounded import rows_at_once
from shelfcast.data.panel import Panel
from shelfcast.data.time.timeline import Ints

from .decomposition import Effects
from .nan_math import Floats
from .ordinary_sales import OrdinarySales

Sums = tuple[NDArray[np.float64], Ints]

EVERYTHING = 1 << 40
_FIRST_YEAR_KEPT = 0.2


class TrailingSum:
    """Sums over the last known values of one column, or of their sizes."""

    def __init__(self, values: Floats, sizes: bool = False) -> None:
        self._count, self._sum = np.zeros(len(values) + 1, np.int32), np.zeros(len(values) + 1)
        for rows in _blocks(len(values)):
            known, before = ~np.isnan(values[rows]), self._count[rows.start]
            self._count[1:][rows] = before + np.cumsum(known, dtype=np.int32)
            added = np.abs(values[rows][known]) if sizes else values[rows][known]
            self._sum[before + 1 :][: len(added)] = self._sum[before] + np.cumsum(added, dtype=np.float64)

    def __call__(self, start: Ints, stop: Ints, most: Ints | int = EVERYTHING) -> Sums:
        """The sum and the number of the last `most` known values in `start <= row < stop`."""
        end = self._count[stop].astype(np.int64)
        count = np.minimum(np.maximum(end - self._count[start], 0), most)
        return self._sum[end] - self._sum[end - count], count


class TrailingLogSum:
    """The same for the logarithms of prices. These seldom change, so it keeps one entry for each run of equal ones."""

    def __init__(self, prices: Floats) -> None:
        starts = np.concatenate([rows.start + _changes(prices[rows]) for rows in _blocks(len(prices))])
        lengths, logs = np.diff(starts, append=len(prices)), np.log(prices[starts])
        known = ~np.isnan(logs)
        self._starts, self._logs = np.append(0, starts[known]), np.concatenate([[0], logs[known], [0]])
        lengths = np.append(0, lengths[known])
        self._count, self._sum = (np.append(0, np.cumsum(each)) for each in (lengths, lengths * self._logs[:-1]))

    def __call__(self, start: Ints, stop: Ints, most: Ints | int = EVERYTHING) -> Sums:
        rows = np.stack([start, stop])
        run = self._starts.searchsorted(rows, side="right") - 1
        known = np.minimum(self._count[run] + rows - self._starts[run], self._count[run + 1])
        count = np.minimum(np.maximum(known[1] - known[0], 0), most)
        known[0] = known[1] - count
        run = self._count.searchsorted(known, side="right") - 1
        before, after = self._sum[run] + self._logs[run] * (known - self._count[run])
        return after - before, count


class PrefixSums:
    """The datasets of a read-only panel share one, as long as they adjust its sales in the same way."""

    _shared: ClassVar["WeakValueDictionary[tuple[int, ...], PrefixSums]"] = WeakValueDictionary()

    def __init__(self, panel: Panel, effects: Effects | None, one_offs: bool) -> None:
        data, self._panel, self._effects = panel.config.data, panel, effects
        self.sales = np.empty((len(panel.values), len(data.targets)), np.float32)
        """[row, C]: as `ordinary` leaves them."""
        for rows in _blocks(len(self.sales)):
            self.sales[rows] = recorded_sales(panel, rows)
        self.ordinary = OrdinarySales(panel, self.sales, effects, one_offs)
        self.sizes = [TrailingSum(column, sizes=True) for column in self.sales.T]
        self.log_prices = {name: TrailingLogSum(panel.column(name)) for name in data.price_columns}
        self.sold = TrailingSum(panel.as_recorded(data.stocked_target)) if data.stocked_target else None
        self._thinned: dict[int, NDArray[np.int32]] = {}

    @classmethod
    def of(cls, panel: Panel, effects: Effects | None, one_offs: bool) -> "PrefixSums":
        if panel.values.flags.writeable:
            return cls(panel, effects, one_offs)
        key = (id(panel.values), id(effects), id(effects and panel.config.calendar), one_offs)
        prefix_sums = cls._shared[key] = cls._shared.get(key) or cls(panel, effects, one_offs)
        return prefix_sums

    @cached_property
    def origins(self) -> NDArray[np.int32]:
        """The rows at which a training window may start: some target is known, and no interval is under way."""
        origins, count = np.empty(len(self.sales), np.int32), 0
        for rows in _blocks(len(self.sales)):
            known = ~np.isnan(self.sales[rows]).all(axis=1)
            if self.ordinary.gaps:
                known |= self.ordinary.gap_kind[rows] > 0
            found = np.flatnonzero(known & self._panel.starts_interval[rows])
            origins[count:][: len(found)] = rows.start + found
            count += len(found)
        return origins[:count]

    def thinned_origins(self, tick: int) -> NDArray[np.int32]:
        """With only a seeded fifth of those before a tick."""
        if tick not in self._thinned:
            self._thinned[tick] = self._thin(self._panel.row_from(self._panel.everyone, tick))
        return self._thinned[tick]

    def _thin(self, before: Ints) -> NDArray[np.int32]:
        rng, kept = np.random.default_rng(0), []
        for origins in (self.origins[rows] for rows in _blocks(len(self.origins))):
            later = origins >= before[self._panel.series_of(origins.astype(np.int64))]
            kept.append(origins[later | (rng.random(len(origins)) < _FIRST_YEAR_KEPT)])
        return np.concatenate(kept)


def recorded_sales(panel: Panel, rows: Ints | slice) -> Floats:
    """[..., C]: the targets, unknown where the shelf was empty throughout."""
    data = panel.config.data
    sales = np.array(panel.values[rows, : len(data.targets)])
    if data.stockout:
        sales[(panel.column(data.stockout)[rows] >= 1)[..., None] & (sales <= 0)] = np.nan
    return sales


def _blocks(length: int) -> Iterator[slice]:
    return (slice(start, start + rows_at_once()) for start in range(0, length, rows_at_once()))


def _changes(values: Floats) -> Ints:
    """The first row, and each that differs from the one before. Bits are compared, so that NaN equals NaN."""
    bits = np.ascontiguousarray(values).view(np.uint32)
    return np.flatnonzero(np.append(True, bits[1:] != bits[:-1]))
