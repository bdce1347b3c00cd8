"""How much each variable has to do with sales, which is where its selection weight starts."""

import numpy as np
import torch
from torch import Tensor

from shelfcast.data.panel.windows import Span
from shelfcast.models.inputs.dataset import WindowDataset

from .stretches import sample_stretches

_LEAST = 0.02
_CHANCE = 2.0
"""Standard errors that are taken off each estimate."""


def relevance(dataset: WindowDataset, span: Span) -> dict[str, float]:
    """By variable: the size of its correlation with sales, as far as that repeats.

    It may repeat over all stretches or, where products answer it in opposite ways, between the halves of each.
    """
    shape, series = dataset.shape, np.flatnonzero(dataset.history.origins_in(span))
    batch = sample_stretches(dataset, span, series, series)[1]
    periods, sizes = batch.past_present.shape[1], dict[str, float]()
    groups = ((shape.known, batch.known), (shape.observed, batch.observed), (shape.calendar, batch.calendar))
    for variables, values in groups:
        whole, first, second = (
            _correlations(values[:, part], batch.past_target[:, part], batch.past_observed[:, part])
            for part in (slice(periods), slice(periods // 2), slice(periods // 2, periods))
        )
        common = (whole.mean(dim=0).abs() - _margin(whole)).clamp(min=0).square()
        squares = torch.maximum(common, (first * second).mean(dim=0) - _margin(first * second))
        sizes |= {v.name: _LEAST + float(squares[v.columns].sum(dim=0).max().clamp(max=1).sqrt()) for v in variables}
    return sizes


def _correlations(values: Tensor, sales: Tensor, known: Tensor) -> Tensor:
    """[N, T, columns] and [N, T, C] to [N, columns, C]: 0 where either is constant."""
    count = known.sum(dim=1, keepdim=True).clamp(min=1)
    sales = (sales - (sales * known).sum(dim=1, keepdim=True) / count) * known
    values, mask = values - values[:, -1:], known.to(values.dtype)
    spread = values.square().mT @ mask - (values.mT @ mask).square() / count
    return values.mT @ sales / (spread.clamp(min=0) * sales.square().sum(dim=1, keepdim=True) + 1e-4).sqrt()


def _margin(estimates: Tensor) -> Tensor:
    deviations = estimates - estimates.mean(dim=0)
    return _CHANCE * deviations.square().sum(dim=0).sqrt() / len(estimates)
