"""Draws each series' noisy estimate towards those of its product, its store and its cluster."""

import numpy as np
import polars as pl
from scipy import sparse
from scipy.sparse.linalg import spsolve

from shelfcast.config import Config

from .sample import Array, codes

USUAL_ELASTICITY, _OVERALL_SPREAD = 1.0, 3.0
_CLUSTER_SPREAD, _KEY_SPREAD, _SERIES_SPREAD = 0.5, 0.1, 0.1
"""How far elasticities are taken to differ, until the data says. Each is worth one group's evidence."""


class RandomEffects:
    """An elasticity is a sum of effects: one overall, one for each cluster column and key, and the series' own."""

    def __init__(self, series: pl.DataFrame, config: Config) -> None:
        keys, clusters = list(config.data.keys), list(config.clusters)
        levels: dict[tuple[str, ...], float] = {(): _OVERALL_SPREAD}
        levels |= {(key,): _KEY_SPREAD for key in keys if len(keys) > 1}
        levels |= {tuple(clusters): _SERIES_SPREAD} if len(clusters) > 1 else {}
        levels |= {(name,): _CLUSTER_SPREAD for name in clusters}
        self.columns = [*map(list, levels), keys]
        self._codes = [codes(series, columns) for columns in self.columns]
        self._prior = np.array([*levels.values(), _SERIES_SPREAD]) ** 2
        self.variances = self._prior.copy()
        self.effects = [np.zeros(each.max() + 1) for each in self._codes]
        self._sizes = [len(each) for each in self.effects[:-1]]
        places = np.stack(self._codes[:-1], axis=1) + np.cumsum([0, *self._sizes[:-1]])
        self._design = sparse.csr_array(
            (np.ones(places.size), places.ravel(), np.arange(0, places.size + 1, places.shape[1]))
        )

    def update(self, estimates: Array, precisions: Array) -> Array:
        """Each series' elasticity. Every call also brings the variances of the effects nearer to the data's."""
        gaps, own = estimates - USUAL_ELASTICITY, self.variances[-1]
        weights = precisions / (1 + precisions * own)
        ridge = sparse.diags_array(np.repeat(1 / self.variances[:-1], self._sizes))
        weighted = self._design.T @ sparse.diags_array(weights, format="csc")
        solved = np.atleast_1d(spsolve((weighted @ self._design + ridge).tocsc(), weighted @ gaps))
        shared = self._design @ solved
        rest = own * weights * (gaps - shared)
        self.effects = [*np.split(solved, np.cumsum(self._sizes)[:-1]), np.bincount(self._codes[-1], rest)]
        for level in range(1, len(self.effects)):
            last = level == len(self.effects) - 1
            evidence = self.variances[level] * (precisions if last else np.bincount(self._codes[level], weights))
            squares = self.effects[level] @ self.effects[level]
            self.variances[level] = (squares + self._prior[level]) / ((evidence / (1 + evidence)).sum() + 1)
        return np.asarray(USUAL_ELASTICITY + shared + rest)

    def by_level(self) -> list[tuple[list[str], Array]]:
        """The columns of each effect and its groups' values, which add up to the elasticities."""
        return list(zip(self.columns, [USUAL_ELASTICITY + self.effects[0], *self.effects[1:]], strict=True))
