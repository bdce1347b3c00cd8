"""How much of a plan's expected gain to believe."""

from dataclasses import dataclass

import numpy as np

from shelfcast.config import Config
from shelfcast.data.time.timeline import Ints
from shelfcast.demand import DemandCurves, PooledCurves

from .rules import Rules
from .search import best_prices
from .stock import Doubles
from .value import Valuer

_SERIES_FOR_RANGE, _SERIES_REPLANNED, _MODELS_REPLANNED = 384, 64, 4
_NINETY_PERCENT = 1.645
_NOT_YET_SHRUNK = 0.5
"""The share of the bootstrap's optimism that counts. All would for unbiased estimates, and none for ones that were
shrunk by just the right prior."""
_FORM_ERROR = 0.12
"""What the model's form may be wrong by, which no draw of its parameters shows. It is the deviation of the earned
gain from the expected one, as a share of that, on the simulated grocers that the model was developed on."""


@dataclass(frozen=True)
class GainError:
    """For the whole plan, in money."""

    optimism: float = 0.0
    """What the search gains by picking the model's own errors."""
    margin: float = np.nan
    """Half of a 90% range. NaN for a model that does not know its errors."""

    @classmethod
    def of(cls, curves: DemandCurves, config: Config, rules: Rules, both: Doubles, gains: Doubles) -> "GainError":
        """From the prices [N, 2, T] of the plan and its rival, and each series' gain, where the search chose them.

        It asks models that the training data cannot tell from this one. The range is the spread of what they think
        of the plan. The optimism is a parametric bootstrap: each plans for itself, and this model judges its claim.
        """
        chosen = np.flatnonzero(np.isfinite(gains))
        rows = np.random.default_rng(0).permutation(chosen)[:_SERIES_FOR_RANGE]
        if not len(rows):
            return cls(margin=0.0)
        if not (isinstance(curves, PooledCurves) and (alternatives := curves.alternatives(rows))):
            return cls()

        def valuer(model: DemandCurves, places: Ints, series: Ints) -> Valuer:
            return Valuer(model, config, places, rules.regular[series].astype(np.float32))

        places, few = np.arange(len(rows)), rows[:_SERIES_REPLANNED]
        paths = both[rows, :, : rules.periods[rows].max()]
        opinions = [_advantage(valuer(other, places, rows), paths) for other in alternatives]
        spread = float(np.std(opinions)) * len(chosen) / len(rows)

        (plan, rival), excess = both[few, :, : rules.periods[few].max()].swapaxes(0, 1), []
        ours = valuer(curves, few, few)
        for other in alternatives[:_MODELS_REPLANNED]:
            theirs = valuer(other, places[: len(few)], few)
            replanned = np.stack([best_prices(rules[few], theirs, rival), plan], axis=1)
            excess.append(_advantage(theirs, replanned) - _advantage(ours, replanned))
        optimism = _NOT_YET_SHRUNK * max(float(np.mean(excess)), 0.0) * len(chosen) / len(few)
        return cls(optimism, _NINETY_PERCENT * float(np.hypot(spread, _FORM_ERROR * np.abs(gains[chosen]).sum())))

    def shares(self, gains: Doubles) -> Doubles:
        """From gains by period [N, T], NaN where the search chose nothing, to each period's share of either error."""
        by_series = np.nansum(gains, axis=1, keepdims=True)
        shares: Doubles = np.nan_to_num(gains) * np.sign(by_series) / max(np.abs(by_series).sum(), 1e-12)
        return shares

    def taken_back(self, gains: Doubles) -> Doubles:
        """Each period's part of the optimism, for the same gains. No more is taken back than was claimed."""
        return min(self.optimism, float(np.abs(np.nansum(gains, axis=1)).sum())) * self.shares(gains)


def _advantage(valuer: Valuer, both: Doubles) -> float:
    """Of the first of two paths of prices [n, 2, T] over the second."""
    first, second = valuer.worth(both.astype(np.float32), np.arange(len(both))).value.sum(axis=(0, 2), dtype=float)
    return float(first - second)
