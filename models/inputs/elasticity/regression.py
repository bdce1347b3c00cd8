"""A Poisson regression of sales on discount depth, with fixed effects and controls."""

import numpy as np

from shelfcast.data.panel import Panel

from .controls import calendar_controls, known_controls, recent_controls
from .fixed_effects import FixedEffects
from .sample import Array, Sample, codes
from .shrinkage import USUAL_ELASTICITY, RandomEffects

_STATIC_STEPS, _DYNAMIC_STEPS = 2, 3
_CONTROL_SPREAD, _CONTROL_SPREAD_BY_CLUSTER = 2.0, 0.1
_BAND_SPREAD = 0.1
"""How far a band's elasticity is taken to lie from the others', as a share of it, until the data says."""
_LARGEST_STEP = 1.5
_PERIODS_OF_POOLED_NOISE = 10
_TINY = 1e-12


class Regression:
    """Newton steps, in which the depth is first cleared of all that the effects and controls predict of it.

    Arrays are by used cell, unless they say otherwise.
    """

    def __init__(self, sample: Sample, panel: Panel) -> None:
        self._sample, self._panel = sample, panel
        self.fixed = FixedEffects.choose(sample, panel.config)
        self.random = RandomEffects(sample.series, panel.config)
        self.cluster = codes(sample.series, list(panel.config.clusters))
        """[series]."""
        self.elasticity, self.precision = np.full(len(self.cluster), USUAL_ELASTICITY), np.zeros(len(self.cluster))
        """[series]: the pooled estimate, and the precision of the series' own evidence."""
        self._series, self._period = np.nonzero(sample.used)
        order = np.argsort(self.cluster[self._series], kind="stable")
        self._members = np.split(order, np.cumsum(np.bincount(self.cluster[self._series]))[:-1])
        self._depth, self._weight = sample.by_cell(sample.depth), sample.by_cell(sample.weight)
        self._recorded, self._censored = sample.by_cell(sample.sales), sample.by_cell(sample.censored)
        self._sales = self._recorded
        self._expected = sample.by_cell(sample.level * sample.in_stock) * np.exp(USUAL_ELASTICITY * self._depth)
        self._controls = np.zeros((len(self._depth), 0), np.float32)
        self._columns = self._depth[:, None].astype(np.float32)
        """The depth and then the controls, less the fixed effects."""
        self._slopes = np.zeros((len(self._members), 0))
        """[cluster, control]."""

    def fit(self) -> "Regression":
        sample = self._sample
        calendar = [] if self.fixed.by_cluster_and_period else calendar_controls(sample, self._panel)
        self._match(3)
        self._add([sample.log_reference, *known_controls(sample, self._panel), *calendar])
        for _ in range(_STATIC_STEPS):
            self._step()
        expected = np.zeros_like(sample.sales)
        expected[sample.used] = self._expected
        self._add(recent_controls(sample, expected))
        for _ in range(_DYNAMIC_STEPS):
            self._step()
        return self

    def band_factors(self, bands: list[tuple[float, float]]) -> Array:
        """What the elasticity is multiplied by in each band of depth."""
        weights, size = self._weight * self._expected, self.elasticity.clip(min=0)[self._series]
        parts = np.stack([size * self._depth.clip(low, high) for low, high in bands], axis=1, dtype=np.float32)
        parts = self.fixed.removed(parts, weights, 3)
        cleared = self._cleared(np.column_stack([parts, self._surprise()]), weights)[0]
        gram = cleared.T @ (cleared * weights[:, None]) / self._noise
        apart = (np.eye(len(bands)) - 1 / len(bands)) / _BAND_SPREAD**2 + np.eye(len(bands))
        shifts = np.linalg.solve(gram[:-1, :-1] + apart, gram[:-1, -1])
        usual = gram[:-1, :-1].sum(axis=0)
        return np.asarray(1 + shifts - usual @ shifts / (usual.sum() + _TINY)).clip(0.25, 2.5)

    def _add(self, controls: list[Array]) -> None:
        added = np.stack([self._sample.by_cell(each) for each in controls], axis=1, dtype=np.float32)
        self._controls = np.column_stack([self._controls, added])
        self._columns = np.column_stack([self._columns, self.fixed.removed(added, self._weight * self._expected, 2)])
        self._slopes = np.pad(self._slopes, ((0, 0), (0, len(controls))))

    def _match(self, sweeps: int) -> None:
        self._expected = self.fixed.matched(self._expected, self._sales, self._weight, sweeps)
        self._sales = np.where(self._censored, np.maximum(self._recorded, self._expected), self._recorded)
        residuals = self._weight * (self._sales - self._expected)
        self._noise = float(residuals @ residuals / (self._weight @ self._expected)) + 1e-6

    def _surprise(self) -> Array:
        """The working response, with the controls' part put back so that their priors act on whole slopes."""
        controls = np.einsum(
            "nk,nk->n", self._columns[:, 1:], self._slopes.astype(np.float32)[self.cluster[self._series]]
        )
        return np.asarray((self._sales - self._expected) / (self._expected + _TINY) + controls)

    def _step(self) -> None:
        weights = self._weight * self._expected
        depth = self.fixed.removed(self._columns, weights, 1)[:, 0]
        cleared, slopes = self._cleared(np.column_stack([depth, self._surprise()]), weights)
        own_depth, surprise = cleared.T
        scores = weights * own_depth * surprise
        information = np.maximum(
            *(np.bincount(self._series, weights * own_depth * each) for each in (own_depth, depth))
        )
        steps = np.bincount(self._series, scores) / (information + _TINY)
        unexplained = scores - weights * own_depth**2 * self._by_cluster(steps, information)[self.cluster[self._series]]
        self.precision = information / self._score_variance(unexplained, information)[self.cluster]
        self.random.update(self.elasticity + steps, self.precision)
        change = self.random.update(self.elasticity + steps, self.precision) - self.elasticity

        slopes = slopes[..., 1] - slopes[..., 0] * self._by_cluster(change, information)[:, None]
        moved = (slopes - self._slopes).astype(np.float32)[self.cluster[self._series]]
        shift = change[self._series] * self._depth + np.einsum("nk,nk->n", self._controls, moved)
        shift = self.fixed.removed(shift, weights, 2)
        self._expected = self._expected * np.exp(shift.clip(-_LARGEST_STEP, _LARGEST_STEP))
        self.elasticity, self._slopes = self.elasticity + change, slopes
        self._match(2)

    def _by_cluster(self, values: Array, weights: Array) -> Array:
        """[series] to their weighted means."""
        return np.asarray(np.bincount(self.cluster, weights * values) / (np.bincount(self.cluster, weights) + _TINY))

    def _score_variance(self, scores: Array, information: Array) -> Array:
        """[cluster], per unit of information. Scores are summed by period first, since series move together."""
        periods = len(self._sample.ticks)
        sums = np.bincount(self.cluster[self._series] * periods + self._period, scores, len(self._members) * periods)
        squares, totals = (sums.reshape(-1, periods) ** 2).sum(axis=1), np.bincount(self.cluster, information)
        pooled = max(squares.sum() / (totals.sum() + _TINY), self._noise)
        prior = totals.mean() * _PERIODS_OF_POOLED_NOISE / periods + _TINY
        return np.maximum((squares + prior * pooled) / (totals + prior), pooled / 2)

    def _cleared(self, values: Array, weights: Array) -> tuple[Array, Array]:
        """[cell, n] less what the controls predict of it, and the slopes [cluster, control, n] that predict it.

        Each cluster has slopes of its own, drawn towards those that all share.
        """
        controls, identity = self._columns[:, 1:], np.eye(self._slopes.shape[1])
        blocks = [controls[cells].astype(float) for cells in self._members]
        weighted = [
            block.T * (weights[cells] / self._noise) for block, cells in zip(blocks, self._members, strict=True)
        ]
        grams = np.stack([left @ block for left, block in zip(weighted, blocks, strict=True)])
        moments = np.stack([left @ values[cells] for left, cells in zip(weighted, self._members, strict=True)])
        pull = _CONTROL_SPREAD_BY_CLUSTER**-2
        inverses = np.linalg.inv(grams + pull * identity)
        shared = np.linalg.solve(
            pull * (inverses @ grams).sum(axis=0) + identity / _CONTROL_SPREAD**2,
            pull * (inverses @ moments).sum(axis=0),
        )
        slopes, cleared = inverses @ (moments + pull * shared), values.copy()
        for block, cells, own in zip(blocks, self._members, slopes, strict=True):
            cleared[cells] -= block @ own
        return cleared, slopes
