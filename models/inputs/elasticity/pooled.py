"""The estimate that a model stores, and the bounds that it sets on every family's elasticities."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from shelfcast.data.panel import Panel
from shelfcast.data.panel.windows import Span

from .sample import Array, Sample, codes, labels

_FEWEST_CELLS, _SMALLEST_MOVE = 30, 1e-3
_LARGEST_ERROR = 0.6
"""With a larger standard error overall, there is no estimate."""
_LOOSE_ERROR = 0.4
"""With a larger one in the median series, it bounds nothing: the families forecast better alone."""
_DOUBTFUL_ERROR, _DOUBTFUL_SHARE = 0.2, 0.2
_MOST_ROOM, _SURE_ERROR = 1.5, 0.2
"""A family may stray by less than a standard error from an estimate surer than this, and by more from a looser one."""


@dataclass(frozen=True)
class Effect:
    """A number for each group of series."""

    columns: list[str]
    values: dict[str, float]
    otherwise: float

    def of(self, series: pl.DataFrame) -> Array:
        groups = labels(series, self.columns)
        return groups.replace_strict(self.values, default=self.otherwise, return_dtype=pl.Float64).to_numpy()


@dataclass(frozen=True)
class PooledElasticity:
    """For one target. Elasticities are positive here, as the price head's weights are."""

    effects: list[Effect]
    """They add up to a series' elasticity. There are none if the history says too little."""
    variances: list[Effect]
    """They add up to the square of its standard error."""
    bands: list[float]
    """What the elasticity is multiplied by in each band of depth."""
    doubt: str | None
    """Why the history may not tell what a price does, if it may not."""

    @classmethod
    def fit(cls, panel: Panel, sample: Sample, bands: list[tuple[float, float]]) -> "PooledElasticity":
        from .regression import Regression  # SciPy is slow to import, and forecasting does without it

        fit = Regression(sample, panel).fit()
        error = float(fit.precision.sum() + 1e-12) ** -0.5
        if not error < _LARGEST_ERROR:
            return cls([], [], [], "its prices change too seldom, or only together with a known column")

        def effect(columns: list[str], values: Array, otherwise: float) -> Effect:
            groups = labels(sample.series, columns).unique().sort().to_list()
            return Effect(columns, dict(zip(groups, values.round(5).tolist(), strict=True)), otherwise)

        clusters, levels = list(panel.config.clusters), list(zip(fit.random.columns, fit.random.variances, strict=True))
        between = error**2 + sum(size for columns, size in levels[1:-1] if set(columns) <= set(clusters))
        by_cluster = np.maximum(1 / (np.bincount(fit.cluster, fit.precision) + 1 / between), error**2)
        variances = [effect(clusters, by_cluster, float(between))]
        for columns, size in levels[1:-1]:
            if not set(columns) <= set(clusters):
                evidence = np.bincount(codes(sample.series, columns), fit.precision)
                variances.append(effect(columns, 1 / (evidence + 1 / size), float(size)))
        doubt = None
        if error > max(_DOUBTFUL_ERROR, _DOUBTFUL_SHARE * abs(fit.elasticity.mean())):
            doubt = f"its elasticity of {-fit.elasticity.mean():.1f} has a standard error of {error:.1f}"
        elif not fit.fixed.by_period:
            doubt = (
                "all its prices change together, so a peak that no known column or event marks passes for their work"
            )
        effects = [effect(columns, values, 0.0) for columns, values in fit.random.by_level()]
        pooled = cls(effects, variances, fit.band_factors(bands).round(4).tolist(), doubt)
        return pooled if np.median(pooled.of(sample.series)[1]) < _LOOSE_ERROR else cls([], [], [], doubt)

    @classmethod
    def from_stored(cls, stored: dict[str, Any]) -> "PooledElasticity":
        parts: dict[str, Any] = {name: [Effect(**each) for each in stored[name]] for name in ("effects", "variances")}
        return cls(**stored | parts)

    def of(self, series: pl.DataFrame) -> tuple[Array, Array]:
        """Each series' elasticity and its standard error. A new series has those of its groups."""
        centre, variance = (
            np.sum([each.of(series) for each in part], axis=0) for part in (self.effects, self.variances)
        )
        return centre.clip(min=0), variance**0.5

    def bounds(self, series: pl.DataFrame) -> NDArray[np.float32]:
        """[series, band, 2]: the least and the greatest elasticity that a family may give."""
        centre, error = self.of(series)
        room = np.minimum(error**2 / _SURE_ERROR, _MOST_ROOM)
        ends = np.stack([centre - room, centre + room], axis=1).clip(min=0)
        return (ends[:, None] * np.array(self.bands)[:, None]).astype(np.float32)


def fit_elasticities(panel: Panel, span: Span, features: list[str], lookback: int) -> dict[str, PooledElasticity]:
    """By target, for those whose price moves. Markdowns, and periods shorter than a day, have none."""
    config, data = panel.config, panel.config.data
    bands = [(float(name.split(":")[1]), float(name.split(":")[2])) for name in features if name.startswith("band:")]
    ordinary = not (data.counts or data.expires or config.period.sub_daily)
    if not (config.train.pooled_elasticity and ordinary and 0 < len(bands) == len(features)):
        return {}
    samples = {target: Sample.draw(panel, span, target, lookback) for target in data.prices}
    return {
        target: PooledElasticity.fit(panel, sample, bands)
        for target, sample in samples.items()
        if sample.used.sum() >= _FEWEST_CELLS and np.ptp(sample.by_cell(sample.depth)) > _SMALLEST_MOVE
    }


def refit_elasticities(
    earlier: dict[str, PooledElasticity], panel: Panel, span: Span, features: list[str], lookback: int
) -> dict[str, PooledElasticity]:
    """On newer data. A target neither gains bounds nor loses them, which would change what a network's outputs mean."""
    bounded = [target for target, each in earlier.items() if each.effects]
    newer = fit_elasticities(panel, span, features, lookback) if bounded else {}
    return earlier | {target: each for target, each in newer.items() if target in bounded and each.effects}


def elasticity_bounds(elasticities: dict[str, PooledElasticity], panel: Panel) -> NDArray[np.float32] | None:
    """[series, C, band, 2], NaN for a target with no bounds. None if no target has any."""
    bounds = {target: each.bounds(panel.series) for target, each in elasticities.items() if each.effects}
    if not bounds:
        return None
    free = np.full_like(next(iter(bounds.values())), np.nan)
    return np.stack([bounds.get(target, free) for target in panel.config.data.targets], axis=1)
