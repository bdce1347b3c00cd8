"""Constant-time questions about a series' past: where it is known up to, its level, its price, its stock."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from shelfcast.data.grid import NEVER
from shelfcast.data.grid.lifetime import opening_stock
from shelfcast.data.panel import Panel
from shelfcast.data.panel.windows import ABSENT, Span, Windows
from shelfcast.data.time.timeline import Ints

from .nan_math import Floats
from .one_offs.gaps import Kind
from .prefix_sums import EVERYTHING, PrefixSums, Sums, recorded_sales
from .preprocessor import Preprocessor

LOOKBACKS_IN_LONG_MEAN = 4
_CLUSTER_WEIGHT = {False: 0.3, True: 10.0}
"""How many periods of evidence the cluster's level is worth, for amounts and for sparse counts."""


@dataclass(frozen=True)
class Cursor:
    """Where windows lie in the panel. Every field is [B]."""

    series: Ints
    slot: Ints
    row: Ints
    """The origin's row, which may lie outside the series."""
    start: Ints
    stop: Ints
    """The rows that the window may read."""
    known: Ints
    """Targets are known before this row: the origin, or the start of an interval still open there."""
    zeros: Ints | None = None
    """[2, B]: the rows of a gap that has not yet shown itself to be one. None if there are no gaps."""

    def __getitem__(self, index: Ints) -> "Cursor":
        return replace(self, **{name: value[..., index] for name, value in vars(self).items() if value is not None})

    def rows(self, first: int, stop: int) -> Ints:
        """[B, stop - first]: rows relative to the origin, or the padding row outside the series."""
        rows = self.row[:, None] + np.arange(first, stop)
        return rows * ((rows >= self.start[:, None]) & (rows < self.stop[:, None]))


class History:
    def __init__(self, panel: Panel, preprocessor: Preprocessor) -> None:
        config, data = panel.config, panel.config.data
        self.panel, self.lookback, self.horizon = panel, preprocessor.lookback, preprocessor.horizon
        adjustments = preprocessor.inputs.adjustments
        self.prefix_sums = PrefixSums.of(panel, preprocessor.effects, "one_offs" in adjustments)
        self.sales, self.ordinary = self.prefix_sums.sales, self.prefix_sums.ordinary
        self.is_adjusted = bool(preprocessor.effects or "one_offs" in adjustments)
        self.knows_never_sold = "own_size" in adjustments
        self._sizes, self._log_prices, self._sold = (
            self.prefix_sums.sizes,
            self.prefix_sums.log_prices,
            self.prefix_sums.sold,
        )
        self._compacted = panel.compacted.sums(panel.series, len(data.targets)) if panel.compacted else None
        self._from_first_price = bool(preprocessor.inputs.pooled)
        self._cluster = {
            name: preprocessor.scalers.of(panel.series, config.clusters, name)[0]
            for name in (*data.targets, *data.price_columns)
        }
        self.cluster_level = np.stack([np.maximum(self._cluster[name], 1e-6) for name in data.targets], axis=1)
        self.opening_stock = opening_stock(panel.series, config)

    def locate(self, windows: Windows) -> Cursor:
        panel, series = self.panel, np.maximum(windows.series, 0)
        slot = panel.timeline.slot_from(panel.schedule[series], windows.tick)
        start = panel.offsets[series]
        row = slot - panel.first_slot[series] + start
        stop = np.where(windows.series == ABSENT, start, panel.offsets[series + 1])
        if windows.cold is not None:
            launch = row if windows.age is None else row - windows.age
            start = np.where(windows.cold, np.clip(launch, start, stop), start)
        known = np.maximum(start, panel.interval_around(np.clip(row, start, stop))[0])
        zeros = self.ordinary.gaps.unrevealed(known).clip(min=start) if self.ordinary.gaps else None
        return Cursor(series, slot, row, start, stop, known, zeros)

    def planned_rows(self, at: Cursor, first: int, stop: int) -> Ints:
        """`Cursor.rows`, in which a series that stops before its expiry repeats its last row until then.

        Rows stop when a series sells out or is withdrawn, so blanks after them would tell of its sales.
        """
        panel, steps = self.panel, np.arange(first, stop)
        left = panel.timeline.slot_from(panel.schedule[at.series], panel.end_tick[at.series]) - at.slot
        on_sale = (panel.end_tick[at.series] == NEVER)[:, None] | (steps < left[:, None])
        stopped = (at.row[:, None] + steps >= at.stop[:, None]) & (at.stop > at.start)[:, None] & on_sale
        return np.where(stopped, at.stop[:, None] - 1, at.rows(first, stop))

    def rows_with_plan(self, at: Cursor, lookback: int) -> Ints:
        """[B, L + H]: the look-back's rows, then `planned_rows`."""
        return np.concatenate([at.rows(-lookback, 0), self.planned_rows(at, 0, self.horizon)], axis=1)

    def past(self, at: Cursor, rows: Ints) -> Floats:
        """Ordinary sales [B, T, C] in the rows [B, T], as they looked at the origin. NaN from then on."""
        rows = rows * (rows < at.known[:, None])
        sales = self.sales.take(rows, axis=0)
        if at.zeros is not None and len(some := np.flatnonzero(at.zeros[1] > at.zeros[0])):
            first, stop, own = at.zeros[0, some, None], at.zeros[1, some, None], rows[some]
            pending = (own >= first) & (own < stop) & (self.ordinary.gap_kind[own] > 0)
            sales[some] = np.where(pending[..., None], 0, sales[some])
        return sales

    def with_gaps(self, rows: Ints) -> Floats:
        """Ordinary sales [..., C], in which gaps are the zeros that they were."""
        sales = self.sales.take(rows, axis=0)
        if self.ordinary.gaps:
            sales[self.ordinary.gap_kind.take(rows) > 0] = 0
        return sales

    def to_learn(self, rows: Ints, stop: Ints) -> Floats:
        """`with_gaps` for the rows [B, T], but unknown in a closure that had ended by the row `stop` [B]."""
        sales = self.with_gaps(rows)
        if gaps := self.ordinary.gaps:
            first, after = gaps.unrevealed(stop)[..., None]
            sales[(self.ordinary.gap_kind.take(rows) == Kind.CLOSURE) & ((rows < first) | (rows >= after))] = np.nan
        return sales

    def mean_within(self, start: Ints, stop: Ints) -> NDArray[np.float64]:
        """`mean`, as it looked at `stop`."""
        return self.mean(start, stop, zeros=self.ordinary.gaps.unrevealed(stop) if self.ordinary.gaps else None)

    def recorded(self, rows: Ints) -> Floats:
        """What was really sold, [..., C]."""
        return recorded_sales(self.panel, rows) if self.is_adjusted else self.sales.take(rows, axis=0)

    def _sums(self, start: Ints, stop: Ints, most: int, zeros: Ints | None) -> list[Sums]:
        if zeros is None:
            return [sizes(start, stop, most) for sizes in self._sizes]
        first, after = zeros.clip(start, stop)
        hidden, sums = np.subtract(*self.ordinary.hidden.searchsorted([after, first])), []
        for sizes in self._sizes:
            taken = np.minimum(hidden, most - sizes(after, stop, most)[1])
            total, count = sizes(start, stop, most - taken)
            sums.append((total, count + taken))
        return sums

    def mean(self, start: Ints, stop: Ints, most: int = EVERYTHING, zeros: Ints | None = None) -> NDArray[np.float64]:
        """[B, C]: the mean size of the last known sales between two rows; NaN where there are none.

        All the sales from a series' first row on include those that are compacted.
        """
        sums = self._sums(start, stop, most, zeros)
        if self._compacted is not None and most == EVERYTHING:
            series = np.minimum(self.panel.series_of(start), len(self.panel.offsets) - 2)
            older = self._compacted[:, :, series] * ((start == self.panel.offsets[series]) & (stop > start))
            sums = [(total + more, count + known) for (total, count), (more, known) in zip(sums, older, strict=True)]
        return np.stack([total / np.where(count, count, np.nan) for total, count in sums], axis=1)

    def origins_in(self, span: Span) -> Ints:
        """[series]: from how many rows of a span a window could be trained."""
        start, stop = (
            self.prefix_sums.origins.searchsorted(rows.astype(np.int32)) for rows in span.row_range(self.panel)
        )
        return stop - start

    def count(self, at: Cursor) -> Ints:
        """[B, C]: how many sales are known."""
        return np.stack([count for _, count in self._sums(at.start, at.known, EVERYTHING, at.zeros)], axis=1)

    def is_launch(self, at: Cursor) -> NDArray[np.bool_]:
        """[B]: no sales are known yet. That is no launch for series that expire, which all start so."""
        return np.asarray(~self.count(at).any(axis=1) & (not self.panel.config.data.expires))

    def scale(self, at: Cursor) -> Floats:
        """[B, C]: the mean of a look-back of known sales, drawn towards the cluster's where there are few."""
        weight = _CLUSTER_WEIGHT[self.panel.config.data.counts]
        totals, counts = np.stack(self._sums(at.start, at.known, self.lookback, at.zeros), axis=-1)
        prior = self.cluster_level[at.series]
        if self.knows_never_sold:  # nor may neighbours a thousand times its size set the scale of one that has
            own = self.mean(at.start, at.known, LOOKBACKS_IN_LONG_MEAN * self.lookback, at.zeros) * counts.clip(min=3)
            prior = np.where(own > 0, np.fmin(prior, own), prior)
        return np.asarray((totals + weight * prior) / (counts + weight), dtype=np.float32)

    def reference_price(self, at: Cursor, column: str) -> Floats:
        """[B]: the last regular price, or else the look-back's typical price, or else the cluster's.

        Beside a pooled demand model, the series' first price stands in for the typical one.
        """
        regular = self.panel.config.data.reference_price
        before = np.clip(at.row, at.start, at.stop)
        first = np.minimum(at.start + 1, at.stop)
        if regular:
            total, count = self._log_prices[regular](at.start, np.maximum(before, first), 1)
        elif self._from_first_price:
            total, count = self._log_prices[column](at.start, first, 1)
        else:
            held = np.clip(at.row - at.stop, 0, self.lookback)  # the last price holds, as in `planned_rows`
            total, count = self._log_prices[column](at.start, before, self.lookback - held)
            if held.any():
                last, has_last = self._log_prices[column](at.start, before, 1)
                total, count = total + held * last, count + held * has_last
        typical = np.where(count > 0, total / np.maximum(count, 1), self._cluster[regular or column][at.series])
        return np.exp(typical).astype(np.float32)

    def price_level(self, at: Cursor, column: str) -> NDArray[np.float64]:
        """[B]: the log of the reference price against the cluster's."""
        typical = self._cluster[self.panel.config.data.reference_price or column]
        return np.log(self.reference_price(at, column)) - typical[at.series]

    def stock_left(self, series: Ints, row: Ints) -> NDArray[np.float64]:
        """[..., C]: units left before a row; infinite where there is no cap."""
        stock = self.opening_stock[series]
        if self._sold is None:
            return stock
        return np.maximum(stock - self._sold(self.panel.offsets[series], row)[0][..., None], 0)
