"""From a forecast of ordinary days to one of the days that are coming."""

from dataclasses import replace

import numpy as np
import torch
from scipy.special import gammaincinv

from shelfcast.models.inputs.dataset import WindowDataset
from shelfcast.models.inputs.decomposition.decompose import LEAST_LEVEL
from shelfcast.models.inputs.history import Cursor
from shelfcast.models.layers.prediction import Prediction

from .off_season import next_season, weekdays_at_events

_SHUT, _PEAK = 0.02, 1.5
_PEAK_SHAPE, _GROWTH = 8.0, 4.0
_FEWEST_ZEROS = 9
"""After so many periods with no sale, the chance of one in the next is under a tenth."""


def with_effects(prediction: Prediction, dataset: WindowDataset, at: Cursor) -> Prediction:
    """Times the events' factors. A line out of season gets its last season, and one that has never sold gets zeros."""
    history, factors = dataset.history, dataset.history.ordinary.factors
    mean, quantiles = prediction.mean, prediction.quantiles
    waiting, season = map(torch.from_numpy, next_season(dataset, at))
    if waiting.any():
        mean, quantiles = torch.where(waiting, season, mean), quantiles * ~waiting[..., None]
        quantiles[season > 0] = _count_quantiles(season[season > 0], dataset.levels)
    if factors:
        ticks = dataset.ticks(at)
        by_cell = factors(np.repeat(at.series, ticks.shape[1]), ticks.ravel(), at.rows(0, ticks.shape[1]).ravel())
        factor = torch.from_numpy(by_cell * (by_cell > _SHUT)).view(mean.shape)
        # A line that sells only at an event was measured against the least level, and has no other.
        # If it has since begun to sell at other times, that lift must not multiply those sales.
        least = torch.from_numpy(LEAST_LEVEL * factors.means[at.series, None]) * (factor - 1).relu() * (season == 0)
        factor = torch.where((factor * LEAST_LEVEL >= 1) & (mean * factor > _GROWTH * least) & (season == 0), 1, factor)
        for channel, floored in enumerate((least > mean * factor).any(dim=1).numpy().T):
            if len(some := np.flatnonzero(floored)):
                least[some, :, channel] *= torch.from_numpy(weekdays_at_events(dataset, at[some], channel))
        mean, quantiles = torch.maximum(mean * factor, least), quantiles * factor[..., None]
        median = quantiles[..., dataset.preprocessor.levels.index(0.5)]
        if (sparse := (factor > _PEAK) & (median < mean / 2) & (mean > 1)).any():
            quantiles[sparse] = torch.maximum(quantiles[sparse], _count_quantiles(mean[sparse], dataset.levels))
    if history.knows_never_sold:
        never = (history.mean(at.start, at.known) == 0) & (history.count(at) >= _FEWEST_ZEROS)
        sells = torch.from_numpy(~never)[:, None]
        mean, quantiles = mean * sells, quantiles * sells[..., None]
    return replace(prediction, mean=mean, quantiles=quantiles)


def _count_quantiles(mean: torch.Tensor, levels: torch.Tensor) -> torch.Tensor:
    """For a slow seller at a peak or a line out of season, whose own quantiles are zeros that no factor lifts."""
    shape = 1 / (1 / _PEAK_SHAPE + 1 / mean.numpy()[:, None].clip(min=1))
    return torch.from_numpy((gammaincinv(shape, levels.numpy()) / shape).astype(np.float32)) * mean[:, None]
