"""Sales as they would have been on ordinary days, which is how the families see them."""

from itertools import pairwise

import numpy as np

from shelfcast.bounded import cuts, ranges, rows_at_once
from shelfcast.data.panel import Panel

from .decomposition import Effects, Factors
from .nan_math import Floats
from .one_offs import Gaps, Spikes

_LEAST_FACTOR = 0.2
"""Where an event leaves less of the usual sales than this, they say too little of an ordinary day."""
_BLOCKS_IN_A_PIECE = 8


class OrdinarySales:
    """Divided by the events' factors, with spikes replaced, and with gaps unknown."""

    def __init__(self, panel: Panel, sales: Floats, effects: Effects | None, one_offs: bool) -> None:
        """`sales`, [row, target], are changed in place."""
        self.factors = Factors(effects, panel) if effects else None
        self.gaps: Gaps | None = None
        self.spikes: list[Spikes] = []
        """By target."""
        if not (effects or one_offs):
            return
        edges = cuts(np.diff(panel.offsets), max(1, rows_at_once() // _BLOCKS_IN_A_PIECE))
        blocks = [np.arange(first, stop) for first, stop in pairwise(edges) if stop > first]
        if self.factors:
            for series in blocks:
                _divide(panel, sales, self.factors, series)
        if one_offs and blocks:
            self._discount(panel, sales, [slice(*panel.offsets[[series[0], series[-1] + 1]]) for series in blocks])

    def _discount(self, panel: Panel, sales: Floats, blocks: list[slice]) -> None:
        self.spikes = [Spikes.concat([Spikes.find(panel, column, rows) for rows in blocks]) for column in sales.T]
        gaps = Gaps.concat([Gaps.find(panel, sales, rows) for rows in blocks])
        for column, spikes in zip(sales.T, self.spikes, strict=True):
            column[spikes.rows] = spikes.usual
        if len(gaps.start):
            self.gaps, self.gap_kind = gaps, np.zeros(len(sales), np.uint8)
            """By row: the `Kind` of gap that hides its zero, or 0."""
            rows = ranges(gaps.start, gaps.stop - gaps.start)
            self.gap_kind[rows] = np.repeat(gaps.kind, gaps.stop - gaps.start) * ~np.isnan(sales[rows]).all(axis=1)
            self.hidden = np.flatnonzero(self.gap_kind)
            sales[rows] = np.nan


def _divide(panel: Panel, sales: Floats, factors: Factors, series: np.ndarray) -> None:
    rows = np.arange(*panel.offsets[[series[0], series[-1] + 1]])
    owners = np.repeat(series, np.diff(panel.offsets)[series])
    factor = factors(owners, panel.tick_of(owners, rows), rows)
    sales[rows] /= np.where(factor < _LEAST_FACTOR, np.nan, factor)
