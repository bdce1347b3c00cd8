"""LightGBM's own predictions, several times sooner, for the many cells of a large forecast.

The method is known as QuickScorer. A tree's leaves are the bits of a mask, from left to right. A test that
sends a cell right clears the leaves on its left, and the cell lands on the lowest bit that stays. So a feature's value
picks one mask for each tree from a table, and the trees are walked by AND. A feature that is the same throughout a
window, or for every window, is looked up once for all those cells.

It stays because it saves well over 5% of a large forecast: see `benchmarks/speed_tricks.py`.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import lightgbm
import numpy as np
from numpy.typing import NDArray

from shelfcast.bounded import in_threads
from shelfcast.models.inputs.history import Floats

MOST_LEAVES = 64
_BYTES_IN_A_ROW, _CELLS_AT_ONCE = 512, 384
"""Sized so that the tables and the masks in use stay in the processor's cache."""


@dataclass(frozen=True)
class _Test:
    tree: int
    node: dict[str, Any]
    left: int
    """The bits of the leaves on its left."""


class _Feature:
    """From values to bins, and from those to masks. The last bin is for NaN."""

    def __init__(self, tests: list[_Test], trees: int, dtype: np.dtype[Any]) -> None:
        self._categorical = tests[0].node["decision_type"] == "=="
        if self._categorical:
            sets = [list(map(int, str(test.node["threshold"]).split("||"))) for test in tests]
            self._edges = np.arange(max(map(max, sets)) + 1.0)
        else:
            self._edges = np.unique([test.node["threshold"] for test in tests])
        cleared, values = np.zeros((len(self._edges) + 2, trees), dtype), np.append(self._edges, [np.inf, np.nan])
        for place, test in enumerate(tests):
            left = np.isin(values, sets[place]) if self._categorical else values <= test.node["threshold"]
            if not self._categorical:
                left[-1] = (
                    test.node["default_left"] if test.node["missing_type"] == "NaN" else test.node["threshold"] >= 0
                )
            cleared[~left, test.tree] |= dtype.type(test.left)
        width = _BYTES_IN_A_ROW // dtype.itemsize
        self.tables = [~cleared[:, start : start + width] for start in range(0, trees, width)]

    def bins(self, values: Floats) -> NDArray[np.intp]:
        return np.where(np.isnan(values), len(self._edges) + 1, self._edges.searchsorted(values))


class Forest:
    """Boosters that read the same features, and whose trees have at most `MOST_LEAVES`."""

    def __init__(self, boosters: Sequence[lightgbm.Booster]) -> None:
        trees = [(place, tree) for place, each in enumerate(boosters) for tree in each.dump_model()["tree_info"]]
        self._dtype = np.min_scalar_type((1 << max(tree["num_leaves"] for _, tree in trees)) - 1)
        self._leaves = np.zeros((len(trees), 8 * self._dtype.itemsize))
        self._booster_of = np.eye(len(boosters))[[place for place, _ in trees]]
        tests: dict[int, list[_Test]] = {}
        for number, (_, tree) in enumerate(trees):
            leaves: list[float] = []
            for node, left in _walk(tree["tree_structure"], leaves):
                tests.setdefault(node["split_feature"], []).append(_Test(number, node, left))
            self._leaves[number, : len(leaves)] = leaves
        self._features = {column: _Feature(own, len(trees), self._dtype) for column, own in tests.items()}

    def predict(self, features: Floats) -> NDArray[np.float64]:
        """[window, cell, feature] to [window, cell, booster]."""
        return np.concatenate(list(in_threads(self._predict, np.array_split(features, min(2, len(features))))))

    def _predict(self, features: Floats) -> NDArray[np.float64]:
        windows, cells, _ = features.shape
        bits = features.view(np.uint32)
        in_window, in_period = ((bits == first).all(axis=(0, 1)) for first in (bits[:, :1], bits[:1]))
        shared: list[tuple[list[NDArray[Any]], NDArray[np.intp]]] = []
        own = shared.copy()
        for column, feature in self._features.items():
            values = features[: 1 if in_period[column] else None, : 1 if in_window[column] else None, column]
            (shared if in_period[column] or in_window[column] else own).append((feature.tables, feature.bins(values)))
        sums, step = np.zeros((windows, cells, self._booster_of.shape[1])), max(1, _CELLS_AT_ONCE // cells)
        width = _BYTES_IN_A_ROW // self._dtype.itemsize
        for block, start in enumerate(range(0, len(self._leaves), width)):
            leaves, booster_of = self._leaves[start : start + width], self._booster_of[start : start + width]
            first_leaf = np.arange(0, leaves.size, leaves.shape[1])
            by_window, by_period = (~np.zeros((*size, len(leaves)), self._dtype) for size in ((windows, 1), (1, cells)))
            for tables, bins in shared:
                masks = by_period if len(bins) == 1 else by_window
                masks &= tables[block][bins]
            for first in range(0, windows, step):
                masks = by_window[first : first + step] & by_period
                for tables, bins in own:
                    masks &= tables[block].take(bins[first : first + step], axis=0, mode="clip")
                lowest = np.bitwise_count(~masks & (masks - 1))
                sums[first : first + step] += leaves.take(lowest + first_leaf, mode="clip") @ booster_of
        return sums


def _walk(node: dict[str, Any], leaves: list[float]) -> Iterator[tuple[dict[str, Any], int]]:
    """Each test, with the bits of the leaves on its left. The leaves' values are added to the list, in order."""
    if "leaf_value" in node:
        leaves.append(node["leaf_value"])
        return
    first = len(leaves)
    yield from _walk(node["left_child"], leaves)
    yield node, (1 << len(leaves)) - (1 << first)
    yield from _walk(node["right_child"], leaves)
