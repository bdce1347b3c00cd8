"""Attention for many small heads on a CPU, where the library's kernel spends its time on the softmax of short rows.

It saves 11% of training `mrt` on frat_weekly (benchmarks/speed_tricks.py).
"""

from typing import Any

import torch
from torch import Tensor

_FEW_TOKENS = 7
"""Up to this many, the library is as quick."""
_SAFE_TOTALS = (1e-20, 1e20)
_WEIGHTS_AT_ONCE = 1 << 19
"""So many stay in a core's cache between the products that write and read them."""


def quicker_by_columns(tokens: Tensor) -> bool:
    """Whether attention over [N, T, D] should go through `attend_by_columns`, and not the library."""
    return tokens.is_cpu and tokens.shape[1] > _FEW_TOKENS


def attend_by_columns(queries: Tensor, keys: Tensor, values: Tensor) -> Tensor:
    """Softmax attention with tokens as columns: scaled queries [N, D, Q], keys and values [N, D, T], to [N, D, Q]."""
    return _ByColumns.apply(queries, keys, values)


def with_ones(values: Tensor) -> Tensor:
    """[..., D, T] to [..., D + 1, T]. In a weighted sum of these columns, the last row is the sum of the weights."""
    return torch.cat([values, torch.ones_like(values[..., :1, :])], dim=-2)


class _ByColumns(torch.autograd.Function):
    """The weights are never normalised, since the product that sums the values sums them too.

    So they take one pass each way, and the softmax's four only in a head whose scores are too large for that.
    """

    @staticmethod
    def forward(ctx: Any, queries: Tensor, keys: Tensor, values: Tensor) -> Tensor:
        ctx.heads_at_once = max(1, _WEIGHTS_AT_ONCE // (queries.shape[2] * keys.shape[2]))
        values = with_ones(values)
        sums = values.new_empty(*values.shape[:2], queries.shape[2])
        totals, weights = sums[:, -1:], []
        parts = (each.split(ctx.heads_at_once) for each in (queries, keys, values, sums))
        for query, key, value, own_sums in zip(*parts, strict=True):
            weight = torch.bmm(key.mT, query).exp_()
            own_totals = torch.bmm(value, weight, out=own_sums)[:, -1]
            if not torch.equal(safe := own_totals.clamp(*_SAFE_TOTALS), own_totals):
                unsafe = (safe != own_totals).any(dim=1)
                weight[unsafe] = (key[unsafe].mT @ query[unsafe]).softmax(dim=1).to(weight.dtype)
                torch.bmm(value, weight, out=own_sums)
            weights.append(weight)
        attended = sums[:, :-1] / totals
        ctx.save_for_backward(queries, keys, values, attended, totals, *weights)
        return attended

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, ...]:
        queries, keys, values, attended, totals, *weights = ctx.saved_tensors
        of_sums = values.new_empty(*values.shape[:2], queries.shape[2])
        of_values = torch.div(gradient, totals, out=of_sums[:, :-1])
        torch.neg((of_values * attended).sum(dim=1), out=of_sums[:, -1])
        results = tuple(each.new_empty(each.shape) for each in (queries, keys, keys))
        parts = (each.split(ctx.heads_at_once) for each in (queries, keys, values, of_sums, *results))
        for weight, query, key, value, of_sum, of_query, of_key, of_value in zip(weights, *parts, strict=True):
            torch.bmm(of_sum[:, :-1], weight.mT, out=of_value)
            of_scores = torch.bmm(value.mT, of_sum).mul_(weight)
            torch.bmm(key, of_scores, out=of_query)
            torch.bmm(query, of_scores.mT, out=of_key)
        return results
