"""The terms as sparse matrices, each over the distinct cells of one grain, which are far fewer than the cells."""

from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray
from scipy import sparse

from shelfcast.data.panel import Panel
from shelfcast.data.time.timeline import Ints

from .axes import Cells, Doubles, Grain, grain_of
from .terms import LEVEL, Term, level_names


@dataclass(frozen=True)
class Block:
    matrix: sparse.csr_array
    """[distinct cell, coefficient]."""
    index: Ints
    """Each cell's row of it."""

    def masked(self, mask: NDArray[np.bool_]) -> sparse.csr_array:
        return self.matrix @ sparse.diags_array(mask * 1.0, format="csr")


@dataclass(frozen=True)
class Design:
    series: Block
    by_period: list[Block]

    def level(self, coefficients: Doubles) -> Doubles:
        """The sum of the terms in each cell."""
        first, *rest = ((block.matrix @ coefficients)[block.index] for block in (self.series, *self.by_period))
        return sum(rest, first)


class Coefficients:
    """Where each term's coefficients lie in one vector, and which of them each series of a panel reads."""

    def __init__(self, terms: list[Term], levels: dict[str, list[str]], panel: Panel) -> None:
        self.terms = terms
        self.edges = np.cumsum([0, *(term.size(levels) for term in terms)])
        groupings = {tuple(term.by) for term in terms if term.by}
        self._by_columns = {by: _codes(panel.series, list(by), levels[",".join(by)]) for by in groupings}
        self._by_columns[()] = np.zeros(panel.series.height, dtype=np.int64)
        shaped = [self._by_columns[(*term.by,)] for term in terms if grain_of(term.axis) == "slot"]
        self._day_shape = _numbered(self._by_columns[()], *shaped)

    def __len__(self) -> int:
        return int(self.edges[-1])

    def mask(self, channel: int, effect: str = LEVEL) -> NDArray[np.bool_]:
        """The coefficients that add up to one effect on one target."""
        used = [term.effect == effect and term.channel in (None, channel) for term in self.terms]
        return np.repeat(used, np.diff(self.edges))

    def design(self, cells: Cells) -> Design:
        grains = dict.fromkeys(["series", *(grain_of(term.axis) for term in self.terms)])
        first, *rest = (self._block(cells, grain) for grain in grains)
        return Design(first, rest)

    def _block(self, cells: Cells, grain: Grain) -> Block:
        _, examples, index = np.unique(self._keys(cells, grain), return_index=True, return_inverse=True)
        cells, columns, values = cells[examples], [], []
        terms = [(term, self.edges[place]) for place, term in enumerate(self.terms) if grain_of(term.axis) == grain]
        axes = {axis: cells.along(axis) for axis in {term.axis for term, _ in terms}}
        for term, start in terms:
            codes, count = self._by_columns[(*term.by,)][cells.series], len(term.knots)
            along = axes[term.axis] if term.usual is None else np.nan_to_num(axes[term.axis], nan=term.usual)
            known = (codes >= 0) & ~np.isnan(along)
            place = np.interp(np.nan_to_num(along), term.knots, np.arange(count))
            before, first = place.astype(np.int64), start + count * np.maximum(codes, 0)
            columns.append(first + before)
            values.append((1 - place + before) * known)
            if count > 1:
                columns.append(first + np.minimum(before + 1, count - 1))
                values.append((place - before) * known)
        rows = np.arange(len(examples) + 1) * len(columns)
        parts = np.stack(values, axis=1).ravel(), np.stack(columns, axis=1).ravel(), rows
        return Block(sparse.csr_array(parts, shape=(len(examples), len(self))), index)

    def _keys(self, cells: Cells, grain: Grain) -> Ints:
        """Equal for cells in which all terms of a grain are."""
        if grain == "series":
            return cells.series
        if grain == "slot":
            return cells.slot * (self._day_shape.max() + 1) + self._day_shape[cells.series]
        if grain == "life":
            left = np.nan_to_num([cells.periods_left(), cells.days_left()], nan=-1).astype(np.int64)
            return _combined(cells.age(), *left)
        return np.arange(len(cells.slot))


def _codes(series: pl.DataFrame, by: list[str], levels: list[str]) -> Ints:
    """-1 for a value that training did not see."""
    codes = level_names(series, by).cast(pl.Enum(levels), strict=False).to_physical()
    return codes.cast(pl.Int64).fill_null(-1).to_numpy()


def _combined(*numbers: Ints) -> Ints:
    combined = np.zeros_like(numbers[0])
    for each in numbers:
        combined = combined * (np.ptp(each) + 1) + each - each.min()
    return combined


def _numbered(*numbers: Ints) -> Ints:
    """From 0, by distinct combination."""
    numbered = numbers[0]
    for each in numbers[1:]:
        numbered = np.unique(_combined(numbered, each), return_inverse=True)[1]
    return numbered
