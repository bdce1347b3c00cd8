"""Fitting the parts of sales in turn, each to what the others leave."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from shelfcast.data.time.timeline import Ints
from shelfcast.models.inputs.nan_math import Doubles, Floats

from .level import Noise, running_level
from .lifts import Occurrences
from .regression import Regression
from .table import Table

LEAST_LEVEL = 0.01
"""Of a series' mean. A line that sells only at an event is measured against this."""
_SHUT, _IDLE, _STRAY_SALES = 0.15, 0.05, 0.15
_FAR_OUT = 6.0
"""Sales count in the regression up to this many standard deviations above those expected, or twice those."""


class Decomposition:
    def __init__(self, table: Table, design: Floats) -> None:
        self.table, self.regression = table, Regression(design)
        self.events = np.ones_like(table.sales)
        self._windows: dict[int, Floats] = {}
        self._fit_level()

    @property
    def expected(self) -> Floats:
        return self.table.exposure * self.level * self.regression.factor * self.events

    @property
    def sales(self) -> Floats:
        """Where a series is shut or out of season, selling nothing is no sign of an event."""
        factor, table = self.regression.factor, self.table
        idle = (factor < _SHUT * factor.mean(axis=1, keepdims=True)) | (self.level < 3 * self._least)
        return np.where(idle & (table.sales == 0), table.exposure * self.level * factor, table.sales)

    def fit_ordinary(self, steps: int) -> None:
        """The regression and the level."""
        for _ in range(steps):
            dispersion, expected = self.noise.of_a_period[:, None], self.expected
            usual = np.maximum(expected, self.table.exposure * self.level * self.events)
            sales = np.minimum(self.table.sales, 3 * usual + _FAR_OUT * np.sqrt(dispersion * usual))
            self.regression.step(sales, self.table.exposure * self.level * self.events, dispersion)
            self._fit_level()

    def fit_events(self, windows: list[Occurrences], estimate: Callable[[Doubles, Doubles], Floats]) -> Floats:
        """The lifts [series, window]."""
        lifts, all_sales, ordinary = [], self.sales, self.table.exposure * self.level * self.regression.factor
        trading = self._trading(windows)
        all_sales, ordinary = all_sales * trading, ordinary * trading
        for place, window in enumerate(windows):
            periods = window.periods
            others = self.events[:, periods] / self._windows.get(place, 1)
            sales, dispersion = all_sales[:, periods], self.noise.over(window.days)
            due = ordinary[:, periods] * others
            telling = self._telling(periods, sales, due)
            lifts.append(estimate(*window.evidence(sales * telling, due * telling, dispersion)))
            self._windows[place] = window.factor(lifts[-1])
            self.events[:, periods] = others * self._windows[place]
        return np.stack(lifts, axis=1) if lifts else np.zeros((len(ordinary), 0), np.float32)

    def _trading(self, windows: list[Occurrences]) -> NDArray[np.bool_]:
        """A burst in an idle stretch would be a vast lift. It counts only for a line that sells at no other time."""
        sales, at_event = self.table.sales, np.zeros(self.table.sales.shape[1], bool)
        for window in windows:
            at_event[window.periods] = True
        only_then = sales[:, ~at_event].sum(axis=1, keepdims=True) < _STRAY_SALES * sales.sum(axis=1, keepdims=True)
        return np.asarray(only_then | (self.level > _IDLE * self._least / LEAST_LEVEL))

    def forget_events(self) -> None:
        self.events[:], self._windows = 1, {}

    def _telling(self, periods: Ints, sales: Floats, due: Floats) -> NDArray[np.bool_]:
        """A sold-out period gives only a lower bound, which says nothing if the others sold at a higher rate."""
        if self.table.sold_out is None:
            return np.ones(sales.shape, bool)
        in_stock = ~self.table.sold_out[:, periods]
        sold, all_due = ((each * in_stock).sum(axis=1, keepdims=True) for each in (sales, due))
        return np.asarray(in_stock | (sales * all_due >= sold * due))

    def _fit_level(self) -> None:
        table = self.table
        exposure = table.exposure * self.regression.factor
        # A lifted period counts for no more than an ordinary one, or the level would follow each year's peak.
        damping = self.events.clip(min=np.float32(1))
        level = running_level(table.sales / damping, exposure * self.events / damping, table.days_each)
        self._least = LEAST_LEVEL * table.sales.sum(1, keepdims=True) / exposure.sum(1, keepdims=True).clip(min=1e-12)
        self.level = level.clip(min=self._least)
        self.noise = Noise.of(table.sales, self.expected, table.days_each)
