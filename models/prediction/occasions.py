"""From a forecast of ordinary days to one of the days that are coming."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import torch
from scipy.special import gammaincinv
from torch import Tensor

from shelfcast.models.inputs.dataset import WindowDataset
from shelfcast.models.inputs.decomposition import Factors
from shelfcast.models.inputs.decomposition.decompose import LEAST_LEVEL
from shelfcast.models.inputs.history import Cursor
from shelfcast.models.layers.prediction import Prediction

from .off_season import next_season, weekdays_at_events

_SHUT, _PEAK = 0.02, 1.5
_PEAK_SHAPE, _GROWTH = 8.0, 4.0
_FEWEST_ZEROS = 9
"""After so many periods with no sale, the chance of one in the next is under a tenth."""


class Occasions:
    """For some windows. What does not depend on the family is worked out once."""

    def __init__(self, dataset: WindowDataset, at: Cursor) -> None:
        self._dataset, self._at = dataset, at
        self._waiting, self._season = map(torch.from_numpy, next_season(dataset, at))
        self.factor = self.factor_of(dataset.history.ordinary.factors)

    def factor_of(self, factors: Factors | None) -> Tensor | None:
        """[B, H, C]."""
        if factors is None:
            return None
        at, ticks = self._at, self._dataset.ticks(self._at)
        by_cell = factors(np.repeat(at.series, ticks.shape[1]), ticks.ravel(), at.rows(0, ticks.shape[1]).ravel())
        return torch.from_numpy(by_cell * (by_cell > _SHUT)).view(self._season.shape)

    def __call__(self, prediction: Prediction) -> Prediction:
        """Times the events' factors. A line out of season gets its last season, and one that never sold gets zeros."""
        dataset, season = self._dataset, self._season
        mean, quantiles = torch.where(self._waiting, season, prediction.mean), prediction.quantiles
        if self._waiting.any():
            quantiles = quantiles * ~self._waiting[..., None]
            quantiles[season > 0] = _count_quantiles(season[season > 0], dataset.levels)
        if self.factor is not None:
            mean, factor = self._lifted(mean, self.factor)
            quantiles = quantiles * factor[..., None]
            median = quantiles[..., dataset.preprocessor.levels.index(0.5)]
            if (sparse := (factor > _PEAK) & (median < mean / 2) & (mean > 1)).any():
                quantiles[sparse] = torch.maximum(quantiles[sparse], _count_quantiles(mean[sparse], dataset.levels))
        return replace(prediction, mean=mean * self._sells, quantiles=quantiles * self._sells[..., None])

    def mean(self, ordinary: Tensor, factor: Tensor | None) -> Tensor:
        """The same for a mean alone, under any factors."""
        mean = torch.where(self._waiting, self._season, ordinary)
        return (mean if factor is None else self._lifted(mean, factor)[0]) * self._sells

    def _lifted(self, mean: Tensor, factor: Tensor) -> tuple[Tensor, Tensor]:
        """With the factor that was applied."""
        dataset, at, in_season = self._dataset, self._at, self._season > 0
        factors = dataset.history.ordinary.factors
        assert factors
        # A line that sells only at an event was measured against the least level, and has no other.
        # If it has since begun to sell at other times, that lift must not multiply those sales.
        least = torch.from_numpy(LEAST_LEVEL * factors.means[at.series, None]) * (factor - 1).relu() * ~in_season
        factor = torch.where((factor * LEAST_LEVEL >= 1) & (mean * factor > _GROWTH * least) & ~in_season, 1, factor)
        for channel, floored in enumerate((least > mean * factor).any(dim=1).numpy().T):
            if len(some := np.flatnonzero(floored)):
                least[some, :, channel] *= torch.from_numpy(weekdays_at_events(dataset, at[some], channel))
        return torch.maximum(mean * factor, least), factor

    @cached_property
    def _sells(self) -> Tensor:
        """[B, 1, C]."""
        history, at = self._dataset.history, self._at
        if not history.knows_never_sold:
            return torch.ones_like(self._waiting[:, :1])
        never = (history.mean(at.start, at.known) == 0) & (history.count(at) >= _FEWEST_ZEROS)
        return torch.from_numpy(~never)[:, None]


def _count_quantiles(mean: Tensor, levels: Tensor) -> Tensor:
    """For a slow seller at a peak or a line out of season, whose own quantiles are zeros that no factor lifts."""
    shape = 1 / (1 / _PEAK_SHAPE + 1 / mean.numpy()[:, None].clip(min=1))
    return torch.from_numpy((gammaincinv(shape, levels.numpy()) / shape).astype(np.float32)) * mean[:, None]
