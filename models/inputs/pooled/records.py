"""Some series from their first period on: their intervals, what sold in each, and the prices."""

from functools import cached_property

import numpy as np
import torch
from numpy.typing import NDArray

from shelfcast.bounded import ranges
from shelfcast.data.grid.lifetime import opening_stock
from shelfcast.data.panel import Panel
from shelfcast.data.time.timeline import Ints
from shelfcast.models.inputs.batch import Prices
from shelfcast.models.inputs.price_features import PriceFeatures, discount_depth

from .axes import Cells, Doubles

RUN_IN = 60
"""After so many periods nothing is left of a cut's spike."""
_TILES_AT_ONCE = 512
_NO_STOCK = 1e-3
_OFTEN, _SMALLEST_SALES = 0.05, 0.05


class Records:
    """Sizes: R rows, I intervals, C targets."""

    def __init__(self, panel: Panel, series: Ints, stop: Ints, start: Ints | None = None) -> None:
        """Each series must have a row before its `stop`. Totals before its `start` count only against the stock."""
        data, first = panel.config.data, panel.offsets[series]
        self.panel, self._first, self._lengths = panel, first, stop - first
        self.rows, owners = ranges(first, self._lengths), np.repeat(series, self._lengths)
        self.cells = Cells(panel, owners, self.rows - panel.offsets[owners] + panel.first_slot[owners])
        starts = panel.starts_interval[self.rows]
        self.interval, self.firsts = np.cumsum(starts) - 1, np.flatnonzero(starts)
        """[R]: each row's interval. [I]: each interval's first row."""
        self.lengths = np.diff(self.firsts, append=len(starts))
        self.series = np.repeat(np.arange(len(series)), self._lengths)[self.firsts]
        """[I]: places in `series`."""
        self.series_first = np.searchsorted(self.series, self.series)
        """[I]: the first interval of the same series."""
        totals = self.by_interval(panel.values[self.rows, : len(data.targets)].astype(np.float64))
        self.sold, self.known = np.nan_to_num(totals).clip(min=0).round(4), ~np.isnan(totals)
        if data.stockout:
            self.known &= self.by_interval(np.nan_to_num(panel.column(data.stockout)[self.rows]))[:, None] <= 0
        if start is not None:
            self.known &= (self.rows[self.firsts] >= start[self.series])[:, None]

        self.stocked = data.targets.index(data.stocked_target) if data.stocked_target else 0
        opening = opening_stock(panel.series[series], panel.config)[self.series, self.stocked]
        drawn = self.by_interval(panel.as_recorded(data.targets[self.stocked], self.rows).astype(np.float64))
        self.stock = opening - self.before(np.nan_to_num(drawn).clip(min=0).round(4))
        """[I]: the units left as each interval starts; infinite with no cap."""
        self.stocked_up = self.stock > _NO_STOCK
        self.in_stock = self.stocked_up[self.interval] * 1.0
        """[R]: 1 where the row's interval began with stock."""
        self.known[:, self.stocked] &= self.stocked_up
        self.sells_out = self.known[:, self.stocked] & (self.stock - self.sold[:, self.stocked] <= _NO_STOCK)
        self.sell_out_rows = np.flatnonzero(self.sells_out[self.interval])

    def pack_sizes(self) -> Doubles:
        """[C]: what one buyer takes, in the user's units, which may be grams or kilograms.

        Where many intervals sell nothing, the smallest totals are single buyers. Elsewhere it matters little, and is 1.
        """
        sizes = np.ones(self.sold.shape[1])
        for channel, (sold, known) in enumerate(zip(self.sold.T, self.known.T, strict=True)):
            if len(sales := sold[known & (sold > 0)]) and np.mean(sold[known] == 0) >= _OFTEN:
                most = max(sold[known].var() / sold[known].mean(), 1)  # a fast seller's days off are no packs
                sizes[channel] = min(np.quantile(sales, _SMALLEST_SALES, method="lower"), most)
        return sizes

    def by_interval(self, by_row: NDArray[np.floating]) -> Doubles:
        return np.add.reduceat(by_row, self.firsts, axis=0)

    def before(self, by_interval: Doubles) -> Doubles:
        """The sum over the earlier intervals of the same series."""
        running = np.cumsum(by_interval, axis=0) - by_interval
        return running - running[self.series_first]

    def so_far(self, by_row: Doubles) -> Doubles:
        """The sum over the interval's rows, up to and with each."""
        running = np.cumsum(by_row, axis=0)
        return running - (running - by_row)[self.firsts][self.interval]

    @cached_property
    def periods_left(self) -> Doubles:
        return self.cells.periods_left()

    @cached_property
    def is_last(self) -> NDArray[np.bool_]:
        """[R]: the row ends its interval."""
        return np.diff(self.interval, append=-1) != 0

    def price_features(self, features: PriceFeatures) -> NDArray[np.float32]:
        """[C, W, R]. A long series is read in tiles, each with the periods that lead up to it."""
        counts = -(-self._lengths // RUN_IN)
        owner, number = np.repeat(np.arange(len(counts)), counts), ranges(np.zeros_like(counts), counts)
        lead = RUN_IN if number.any() else 0
        places, parts = number[:, None] * RUN_IN + np.arange(-lead - 1, RUN_IN), []
        for tiles in np.array_split(np.arange(len(owner)), -(-len(owner) // _TILES_AT_ONCE)):
            inside = (places[tiles] >= 0) & (places[tiles] < self._lengths[owner[tiles], None])
            first = self._first[owner[tiles], None]
            depth = depths(self.panel, (first + places[tiles]) * inside, first)
            values = features(Prices(depth[:, 1:], depth[:, 0])).permute(2, 3, 0, 1)[..., lead:].numpy()
            parts.append(values[:, :, inside[:, lead + 1 :]])
        return np.concatenate(parts, axis=2)


def depths(panel: Panel, rows: Ints, first_rows: Ints) -> torch.Tensor:
    """[..., C]: discounts off the regular price or, with none, off the price in each series' first row."""
    data = panel.config.data
    depth = torch.zeros(*rows.shape, len(data.targets))
    for target, column in data.prices.items():
        reference = (
            panel.column(data.reference_price)[rows] if data.reference_price else panel.column(column)[first_rows]
        )
        prices = torch.from_numpy(panel.column(column)[rows])
        depth[..., data.targets.index(target)] = discount_depth(prices, torch.from_numpy(reference))
    return depth
