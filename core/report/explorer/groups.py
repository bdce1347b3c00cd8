"""Stores, categories and other groups of series, and their sums."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl
from scipy.sparse import csr_array

from shelfcast.config.data import distinct
from shelfcast.data.grid import SERIES
from shelfcast.data.panel import Panel
from shelfcast.data.time.timeline import Ints

from .axis import Axis
from .packing import Blocks
from .rows import Mark

_MOST_SUMMED = 4000
_EVEN_WITHOUT_SALES = Mark.SOLD_OUT | Mark.ONE_OFF | Mark.UNKNOWN


@dataclass(frozen=True)
class Groups:
    levels: list[tuple[str, ...]]
    """The columns that divide the series in each way, coarsest first."""
    numbers: Ints
    """[series, level]: its group. They are numbered from 1, largest first, since 0 is the whole business."""
    summed: int
    """The groups below this number are added up beforehand. The browser adds up any other."""

    @classmethod
    def of(cls, panel: Panel, ahead_of_time: bool) -> Self:
        config, count, numbered = panel.config, panel.series.height, panel.series.with_row_index(SERIES)
        columns = distinct(*config.data.keys, *config.clusters, *config.data.static, config.data.text)
        found: dict[bytes, tuple[tuple[str, ...], Ints]] = {}
        for level in filter(None, [*((name,) for name in columns), config.clusters, *config.totals]):
            first = numbered.select(pl.first(SERIES).over(level)).to_series().to_numpy()
            codes = np.unique(first, return_inverse=True)[1]
            if 0 < codes.max() < count - 1:
                found.setdefault(codes.tobytes(), (tuple(level), codes))
        levels = sorted(found.values(), key=lambda each: each[1].max())
        numbers, first_free = np.zeros((count, len(levels)), np.int64), 0
        for place, (_, codes) in enumerate(levels):
            numbers[:, place], first_free = first_free + codes, first_free + codes.max() + 1
        sizes = np.bincount(numbers.reshape(-1))
        by_size = 1 + np.argsort(np.argsort(-sizes, kind="stable"))
        summed = min(int((sizes > 1).sum()), _MOST_SUMMED) if ahead_of_time else 0
        return cls([level for level, _ in levels], by_size[numbers], 1 + summed)


def additive(blocks: Blocks, axis: Axis) -> Blocks:
    """What can be added up over series. `addUp` in page/pieces.js does the same.

    A comparison keeps only the periods of a series in which both its sides are known, so that a series which has
    begun or ended since moves neither. `last_year_now` and `previous_now` are today's side.
    """
    count = len(blocks["marks"])
    sold, forecast = (
        blocks.get(name, np.full((count, width), np.nan))
        for name, width in (("sold", axis.history), ("forecast", axis.horizon))
    )
    now = np.hstack([sold, forecast])
    sums = {name: values for name, values in blocks.items() if name.startswith("from_") or name == "adjustment"}
    sums |= {"sold": sold, "forecast": forecast, "series": ~np.isnan(now)}
    for name, own in (("last_year", now), ("previous", forecast)):
        if name in blocks:
            both = ~np.isnan(blocks[name] + own)
            sums |= {name: np.where(both, blocks[name], np.nan), f"{name}_now": np.where(both, own, np.nan)}
    marks = blocks["marks"] & np.where(sums["series"], np.uint8(255), np.uint8(_EVEN_WITHOUT_SALES))
    marked = {f"mark{int(mark)}": marks & np.uint8(mark) > 0 for mark in Mark if mark != Mark.CLOSED}
    return sums | {name: flags for name, flags in marked.items() if flags.any()}


class Sums:
    """One target's running sums for the groups that are added up beforehand."""

    def __init__(self, groups: Groups, axis: Axis) -> None:
        self._groups, self._axis = groups, axis
        self._sums: Blocks = {}
        self._known: Blocks = {}

    def add(self, series: Ints, blocks: Blocks) -> None:
        """`blocks` are `additive`."""
        numbers = np.pad(self._groups.numbers[series], ((0, 0), (1, 0)))
        places, levels = np.nonzero((numbers < self._groups.summed) & (self._axis.lags[series] == 0)[:, None])
        touched, rows = np.unique(numbers[places, levels], return_inverse=True)
        members = csr_array((np.ones(len(rows), np.int16), (rows, places)), shape=(len(touched), len(series)))
        for name, values in blocks.items():
            if name not in self._sums:
                self._sums[name] = np.zeros((self._groups.summed, values.shape[1]))
                self._known[name] = np.full(self._sums[name].shape, values.dtype == bool)
            if values.dtype != bool and (unknown := np.isnan(values)).any():
                self._known[name][touched] |= members @ ~unknown > 0
                values = np.where(unknown, np.float64(0), values)
            else:
                self._known[name][touched] = True
                values = values if values.dtype == bool else values.astype(np.float64, copy=False)
            self._sums[name][touched] += members @ values

    def blocks(self, rows: slice) -> Blocks:
        return {name: np.where(self._known[name][rows], sums[rows], np.nan) for name, sums in self._sums.items()}
