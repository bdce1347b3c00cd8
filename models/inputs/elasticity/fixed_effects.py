"""The levels that a regression leaves free, so that it compares a discounted period only with its like."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from shelfcast.config import Config
from shelfcast.data.time.timeline import Ints

from .sample import Array, Sample, codes

_NEARLY_FREE, _LEAST_LEFT = 0.6, 0.02
"""An effect that leaves the first share of the prices' variation is always taken, and under the second never."""
_AFFORDABLE_ERROR = 0.08
"""Between those it is taken if the overall elasticity keeps a standard error below this."""
_LEAST_LEFT_BY_A_KEY = 0.15
"""Where stores mostly share a price, what is left between them is largely coupons and averaging, which sell nothing."""
_TINY = 1e-12


@dataclass(frozen=True)
class FixedEffects:
    groups: list[Ints]
    """For each effect, the group of each cell."""
    by_period: bool = False
    """Series are compared with others in the same period."""
    by_cluster_and_period: bool = False

    @classmethod
    def choose(cls, sample: Sample, config: Config) -> "FixedEffects":
        """Each series' level, and then as many effects as leave enough variation in price to learn from.

        A discount in one store is compared with the same product elsewhere, one across the chain with its cluster, and
        one for a whole cluster with the other clusters.
        """
        ticks, period = sample.ticks, config.period
        weights, price = (
            sample.by_cell(sample.in_stock * sample.level * sample.weight),
            sample.by_cell(sample.log_price),
        )

        def crossed(columns: list[str], phase: Ints) -> Ints:
            return sample.by_cell(codes(sample.series, columns)[:, None] * (phase.max() + 1) + phase)

        keys, now = list(config.data.keys), ticks - ticks[0]
        shared = list(dict.fromkeys([*config.clusters, *(keys if len(keys) > 1 else ())]))
        candidates = {"weekday": crossed(keys, now % period.cycles[0])} if period.cycles else {}
        candidates |= {"period": crossed([], now)} | {f"period:{name}": crossed([name], now) for name in shared}
        chosen = {"series": crossed(keys, 0 * now)}
        left = cls(list(chosen.values())).removed(price[:, None].copy(), weights, 1)
        whole, enough = weights @ left[:, 0] ** 2, _dispersion(sample, config) / _AFFORDABLE_ERROR**2

        def consider(name: str, groups: Ints) -> None:
            nonlocal left
            rest = cls([groups, *chosen.values()]).removed(left.copy(), weights, 2)
            before, after = weights @ left[:, 0] ** 2, weights @ rest[:, 0] ** 2
            by_key = name in (f"period:{key}" for key in keys if key not in config.clusters)
            if after > (_LEAST_LEFT_BY_A_KEY if by_key else _LEAST_LEFT) * whole and after > min(
                _NEARLY_FREE * before, enough
            ):
                chosen[name], left = groups, rest

        for name, groups in candidates.items():
            consider(name, groups)
        by_period = any(name.startswith("period") for name in chosen)
        for name in shared if now[-1] > period.per_year else ():
            if f"period:{name}" not in chosen:
                consider(f"year:{name}", crossed([name], now % period.per_year))
        nested = {"series": "weekday" in chosen, "period": any(name.startswith("period:") for name in chosen)}
        return cls(
            [groups for name, groups in chosen.items() if not nested.get(name)],
            by_period,
            by_period and all(f"period:{name}" in chosen for name in config.clusters),
        )

    def removed(self, columns: NDArray[Any], weights: Array, sweeps: int) -> NDArray[Any]:
        """Takes the groups' weighted means out of [cell, column], in place. More sweeps come nearer to all at once."""
        cells, means = np.arange(len(weights) + 1), []
        for groups in self.groups:
            shares = weights / (np.bincount(groups, weights) + _TINY)[groups]
            means.append(sparse.csc_array((shares.astype(columns.dtype), groups, cells)))
        for _ in range(sweeps):
            for groups, mean in zip(self.groups, means, strict=True):
                columns -= (mean @ columns).take(groups, axis=0)
        return columns

    def matched(self, expected: Array, sales: Array, weight: Array, sweeps: int) -> Array:
        """Expected sales, scaled towards each group's total: the Poisson estimate of the effects."""
        totals = [np.bincount(groups, weight * sales) + _TINY for groups in self.groups]
        for _ in range(sweeps):
            for groups, total in zip(self.groups, totals, strict=True):
                expected = expected * (total / (np.bincount(groups, weight * expected) + _TINY))[groups]
        return expected


def _dispersion(sample: Sample, config: Config) -> float:
    """Roughly, the weighted variance of sales over their mean: from the changes that the price does not explain."""
    lag = config.period.cycles[0] if config.period.cycles else 1
    sales, total = sample.sales, sample.sales[:, lag:] + sample.sales[:, :-lag]
    pairs = sample.used[:, lag:] & sample.used[:, :-lag] & (total > 0)
    change = ((sales[:, lag:] - sales[:, :-lag]) * (sample.weight / (total + _TINY)) ** 0.5)[pairs]
    cut = ((sample.log_price[:, lag:] - sample.log_price[:, :-lag]) * (sample.weight * total) ** 0.5)[pairs]
    return float(change @ change - (change @ cut) ** 2 / (cut @ cut + _TINY)) / max(len(change), 1)
