"""Quantiles, from how a series' sales have stood against its forecasts one week ahead."""

from dataclasses import dataclass

import numpy as np

from shelfcast.models.inputs.nan_math import Doubles, Floats

_MOST_CLASSES, _SERIES_IN_A_CLASS = 8, 12
_PERIODS_WORTH_THE_CLASS = 300
_USUAL_ERROR, _ITS_WEIGHT = 0.4, 1.0
_SHIFT = 0.2
_DEVIATIONS_IN_AN_ERROR = 1.1


@dataclass(frozen=True)
class Errors:
    """Of each series."""

    ratios: Doubles
    """[series, level + 1]: the quantiles of sales over their forecast, then the mean."""
    size: Doubles
    """The mean error, as a share of the sales."""
    count: Doubles

    @classmethod
    def of(cls, sales: Floats, forecast: Doubles, recency: Doubles, levels: Doubles) -> "Errors":
        """Periods count by their forecast, as they do in the quantile loss."""
        known = ~np.isnan(sales) & (forecast > 0)
        ratio = np.where(known, sales.clip(min=0) / np.where(known, forecast, 1), 0)
        weight = known * forecast * recency
        weight /= weight.sum(axis=1, keepdims=True).clip(min=1e-12)
        order = np.argsort(ratio, axis=1)
        below = np.take_along_axis(weight, order, axis=1).cumsum(axis=1)
        places = np.stack([(below < level).sum(axis=1) for level in levels], axis=1).clip(max=ratio.shape[1] - 1)
        quantiles = np.take_along_axis(ratio, np.take_along_axis(order, places, axis=1), axis=1)
        count = known.any(axis=1) / (weight**2).sum(axis=1).clip(min=1e-12)
        size = (weight * np.abs(np.log((ratio + _SHIFT) / (1 + _SHIFT)))).sum(axis=1)
        return cls(np.column_stack([quantiles, (weight * ratio).sum(axis=1)]), size, count)


@dataclass(frozen=True)
class Spread:
    """The mean `Errors.ratios` of classes of series, from the steadiest to the noisiest."""

    sizes: list[float]
    ratios: list[list[float]]

    @classmethod
    def fit(cls, errors: Errors, levels: Doubles) -> "Spread":
        from scipy.special import ndtri

        order = np.argsort(errors.size, kind="stable")
        order = order[errors.count[order] >= 6]
        if not len(order):
            return cls(
                [_USUAL_ERROR], [[*np.exp(_DEVIATIONS_IN_AN_ERROR * _USUAL_ERROR * ndtri(levels)).tolist(), 1.0]]
            )
        classes = np.array_split(order, np.clip(len(order) // _SERIES_IN_A_CLASS, 1, _MOST_CLASSES))
        return cls(
            [max(float(errors.size[each].mean()), 1e-6) for each in classes],
            [errors.ratios[each].mean(axis=0).tolist() for each in classes],
        )

    def __call__(self, errors: Errors, drift: Doubles, median: int) -> Doubles:
        """[series, lead, level + 1]. `drift` [series, lead] is the variance of the level, beyond the first week's."""
        prior = _ITS_WEIGHT / (errors.count + _ITS_WEIGHT)
        size = (prior * np.where(errors.count, np.median(self.sizes), _USUAL_ERROR) + (1 - prior) * errors.size).clip(
            1e-6
        )
        logs = np.log((np.array(self.ratios) + _SHIFT) / (1 + _SHIFT))
        shared = np.stack([np.interp(size, self.sizes, each / self.sizes) for each in logs.T], axis=1) * size[:, None]
        own = (errors.count / (errors.count + _PERIODS_WORTH_THE_CLASS))[:, None]
        logs = own * np.log((errors.ratios + _SHIFT) / (1 + _SHIFT)) + (1 - own) * shared
        wider = np.sqrt(1 + drift.clip(min=0) / (_DEVIATIONS_IN_AN_ERROR * (1 + _SHIFT) * size[:, None]) ** 2)
        centre = logs[:, None, median, None]
        quantiles = centre + (logs[:, None, :-1] - centre) * wider[..., None]
        logs = np.concatenate([quantiles, np.broadcast_to(logs[:, None, -1:], (*wider.shape, 1))], axis=-1)
        return np.asarray(((1 + _SHIFT) * np.exp(logs.clip(max=6)) - _SHIFT).clip(min=0))
