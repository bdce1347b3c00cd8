"""Products between each forecast and the earlier forecasts of its period, with no copy of those for each forecast.

Contexts are [H, size, span + F, R], and all else is for the last F origins. From `back` origins earlier, a period lay
`back` leads further ahead, so its contexts are one slice. Where that is past the horizon there is none, and the
products count it as zero.
"""

from collections.abc import Iterator
from typing import Any

import torch
from torch import Tensor


def match(queries: Tensor, contexts: Tensor) -> Tensor:
    """Queries [H, size, F, R] to their dot products with the contexts, [span + 1, H, F, R], oldest origin first."""
    return _Match.apply(queries.to(contexts.dtype), contexts)


def mix(weights: Tensor, contexts: Tensor) -> Tensor:
    """Weights [span + 1, H, F, R] to the weighted sum of the contexts, [H, size, F, R]."""
    return _Mix.apply(weights.to(contexts.dtype), contexts)


def _earlier(contexts: Tensor, forks: int) -> Iterator[tuple[int, int, Tensor]]:
    """For each earlier origin, oldest first: its place, how many leads it reached, and a view of its contexts."""
    span = contexts.shape[2] - forks
    for place in range(span + 1):
        yield place, len(contexts) - span + place, contexts[span - place :, :, place : place + forks]


def _match(queries: Tensor, contexts: Tensor) -> Tensor:
    horizon, _, forks, runs = queries.shape
    scores, queries = queries.new_zeros(contexts.shape[2] - forks + 1, horizon, forks, runs), queries.contiguous()
    for place, leads, earlier in _earlier(contexts, forks):
        torch.sum(queries[:leads] * earlier, dim=1, out=scores[place, :leads])
    return scores


def _mix(weights: Tensor, contexts: Tensor) -> Tensor:
    total, weights = contexts.new_zeros(*contexts.shape[:2], *weights.shape[2:]), weights.contiguous()
    for place, leads, earlier in _earlier(contexts, weights.shape[2]):
        total[:leads].addcmul_(weights[place, :leads, None], earlier)
    return total


def _spread(weights: Tensor, vectors: Tensor, contexts: Tensor) -> Tensor:
    """The gradient of both products for the contexts: each vector goes back, weighted, to those that it met."""
    total, weights, vectors = torch.zeros_like(contexts), weights.contiguous(), vectors.contiguous()
    for place, leads, earlier in _earlier(total, weights.shape[2]):
        earlier.addcmul_(weights[place, :leads, None], vectors[:leads])
    return total


class _Match(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, queries: Tensor, contexts: Tensor) -> Tensor:
        ctx.save_for_backward(queries, contexts)
        return _match(queries, contexts)

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, Tensor]:
        queries, contexts = ctx.saved_tensors
        return _mix(gradient, contexts), _spread(gradient, queries, contexts)


class _Mix(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, weights: Tensor, contexts: Tensor) -> Tensor:
        ctx.save_for_backward(weights, contexts)
        return _mix(weights, contexts)

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, Tensor]:
        weights, contexts = ctx.saved_tensors
        return _match(gradient, contexts), _spread(weights, gradient, contexts)
