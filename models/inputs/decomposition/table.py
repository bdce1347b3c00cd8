"""One target's sales by series and period, with periods of at least a day."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from shelfcast.config.frequency import DAY
from shelfcast.data.large.memory_map import let_go
from shelfcast.data.panel import Panel
from shelfcast.data.panel.windows import Span
from shelfcast.data.time.timeline import Ints
from shelfcast.models.inputs.nan_math import Floats

_MOST_YEARS = 6
_LEAST_OF_A_DAY = 0.6


@dataclass(frozen=True)
class Table:
    """Arrays are [series, period]."""

    edges: Ints
    """The first day of each period and the day after the last, as days since 1970."""
    sales: Floats
    exposure: Floats
    """The share of the period in which sales were recorded and stock was on the shelf."""
    known: dict[str, Floats]
    sold_out: NDArray[np.bool_] | None = None
    """Stock ran out at an unknown time, so demand was at least the sales."""

    @classmethod
    def read(cls, panel: Panel, span: Span, series: Ints, target: str) -> "Table":
        data, ticks = panel.config.data, ticks_of(panel, span)
        start, stop = (rows[series, None] for rows in span.row_range(panel))
        slots = panel.timeline.slot_at(panel.schedule[series, None], ticks)
        rows = slots + (panel.offsets[series] - panel.first_slot[series])[:, None]
        rows *= (slots >= 0) & (rows >= start) & (rows < stop)
        columns = dict(zip(panel.columns, np.moveaxis(panel.values.take(rows, axis=0), -1, 0), strict=True))
        let_go(panel.values)
        sales = columns[target]
        empty = np.nan_to_num(columns[data.stockout]) if data.stockout else np.zeros_like(sales)
        sold_out = (empty >= 1) & (sales > 0)
        exposure = np.where(sold_out, 1, 1 - empty).clip(0, 1) * ~np.isnan(sales)
        known = {name: columns[name] for name in data.known_columns}
        days = panel.clock.starts(np.append(ticks, ticks[-1] + 1)).astype("datetime64[D]").astype(np.int64)
        table = cls(days, np.where(exposure > 0, sales.clip(min=0), 0), exposure, known, sold_out)
        return table._by_day(slots >= 0) if panel.config.period.sub_daily else table

    def _by_day(self, is_open: NDArray[np.bool_]) -> "Table":
        days, firsts = np.unique(self.edges[:-1], return_index=True)

        def summed(values: NDArray[np.generic]) -> Floats:
            return np.add.reduceat(values.astype(np.float32), firsts, axis=1)

        exposure = summed(self.exposure) / np.median(summed(is_open), axis=1, keepdims=True).clip(min=1)
        whole = summed(self.exposure) > _LEAST_OF_A_DAY * summed(is_open)
        known = {name: np.fmax.reduceat(values, firsts, axis=1) for name, values in self.known.items()}
        sold_out = None if self.sold_out is None else summed(self.sold_out) > 0
        return Table(np.append(days, days[-1] + 1), summed(self.sales) * whole, exposure * whole, known, sold_out)

    def __getitem__(self, rows: Ints | NDArray[np.bool_]) -> "Table":
        known = {name: values[rows] for name, values in self.known.items()}
        sold_out = None if self.sold_out is None else self.sold_out[rows]
        return replace(self, sales=self.sales[rows], exposure=self.exposure[rows], known=known, sold_out=sold_out)

    @property
    def days_each(self) -> float:
        return float(self.edges[-1] - self.edges[0]) / (len(self.edges) - 1)

    @property
    def mean(self) -> Floats:
        """[series, 1]."""
        return self.sales.sum(axis=1, keepdims=True) / self.exposure.sum(axis=1, keepdims=True).clip(min=1e-6)


def ticks_of(panel: Panel, span: Span) -> Ints:
    """The newest years of a span, closed periods included."""
    stop, period = int(span.until.max()), panel.config.period
    first = max(int(span.since.min()), stop - _MOST_YEARS * period.per_year)
    return np.arange(min(first, stop - 1), stop)


def days_of(panel: Panel, ticks: Ints) -> tuple[Ints, Ints]:
    """The first day of each period, and the day after its last."""
    first, stop = (
        panel.clock.starts(each).astype("datetime64[m]").astype(np.int64) // DAY for each in (ticks, ticks + 1)
    )
    return first, np.maximum(stop, first + 1)
