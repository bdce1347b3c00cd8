"""Scoring a forecast of markdowns across price paths, and not only on the paths that staff take most often."""

import torch
from torch import Tensor

from shelfcast.models.inputs.batch import Prices, Truth
from shelfcast.models.training.losses import interval_totals

_DISCOUNTS = torch.tensor([0.15, 0.3, 0.45, 0.6, 0.75])
_STAGES = torch.tensor([0.2, 0.4, 0.6, 0.8])
_FEWEST_INTERVALS = 50
"""A rarer kind of interval weighs no more each than one this common, as its score would be mostly noise."""


def path_weights(prices: Prices, truth: Truth, life_spent: Tensor) -> Tensor:
    """[B, I, C]: weights under which each discount counts alike at each stage of a series' life, [B, H].

    A plan may hold a shallow price to the end or cut deeply at once, which the records seldom do.
    """

    def by_interval(values: Tensor) -> Tensor:
        return interval_totals(values[..., None].expand_as(truth.target), truth) / periods.clamp(min=1)

    periods = interval_totals(torch.ones_like(truth.target), truth)
    discount = torch.bucketize(by_interval(1 - (-prices.depth.amax(dim=-1)).exp()), _DISCOUNTS)
    kind = discount * (len(_STAGES) + 1) + torch.bucketize(by_interval(life_spent), _STAGES)
    counts = torch.bincount(kind.flatten(), weights=(periods > 0).flatten().float())
    return (periods > 0) / counts.clamp(min=_FEWEST_INTERVALS)[kind]
