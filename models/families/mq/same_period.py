"""Attention from each forecast to the earlier forecasts of its period, with no copy of those for each forecast.

Of `span + F` consecutive origins, the last F attend. There are two ways. `match` and `mix` go origin by origin, and
suit a short span or few forks. `attend_by_period` scores every pair of leads, and suits a long span with many forks.
"""

from collections.abc import Iterator

import torch
from torch import Tensor
from torch.nn import functional

_HIDDEN = -1e30


def attend_by_period(queries: Tensor, contexts: Tensor, positions: Tensor, present: Tensor) -> Tensor:
    """Queries [H, F, R, size + P] to means of the contexts [R, span + F, H, size], as [H, F, R, size].

    A key is a context beside its origin's position, [R, span + F, P]. `present` is [R, span + F].
    The H forecasts of one period make one small causal attention.
    """
    (horizon, forks, runs, _), origins = queries.shape, contexts.shape[1]
    lead, period, run = (torch.arange(count, device=queries.device) for count in (horizon, forks + horizon - 1, runs))
    fork, span = period[:, None, None] - lead, origins - forks  # [period, 1, lead]
    origin = run[:, None] * origins + (fork + span).clamp(0, origins - 1)
    values = _rows(contexts, origin * horizon + lead)
    keys = torch.cat([values, _rows(positions, origin)], dim=-1)
    own = _rows(queries, (lead * forks + fork.clamp(0, forks - 1)) * runs + run[:, None])

    back = lead - lead[:, None]
    out_of_reach, padding = (_HIDDEN * hidden for hidden in ((back < 0) | (back > span), ~present.flatten()[origin]))
    mask = torch.addcmul(out_of_reach, padding[:, :, None], (back != 0).to(keys.dtype))
    scores = torch.baddbmm(mask.flatten(0, 1), own.flatten(0, 1), keys.flatten(0, 1).mT)
    means = torch.bmm(scores.softmax(dim=-1), values.flatten(0, 1))
    period_of = lead[:, None, None] + period[:forks, None]
    return _rows(means, (period_of * runs + run) * horizon + lead[:, None, None])


def _rows(values: Tensor, index: Tensor) -> Tensor:
    """Rows of [..., size], counted along all its other axes."""
    return values.flatten(0, -2).index_select(0, index.flatten()).unflatten(0, index.shape)


def match(queries: Tensor, contexts: Tensor) -> Tensor:
    """Queries [H, size, F, R] to their dot products [span + 1, H, F, R] with the contexts [H, size, span + F, R].

    The oldest origin is first. A product is zero where the period was beyond that origin's horizon.
    """
    earlier = _earlier(contexts, queries.shape[2])
    return torch.stack([_padded((queries[: len(each)] * each).sum(dim=1), len(contexts)) for each in earlier])


def mix(weights: Tensor, contexts: Tensor) -> Tensor:
    """Weights [span + 1, H, F, R] to the weighted sum of the contexts, [H, size, F, R]."""
    pairs = zip(weights, _earlier(contexts, weights.shape[2]), strict=True)
    first, *rest = (_padded(weight[: len(each), None] * each, len(contexts)) for weight, each in pairs)
    return sum(rest, first)


def _earlier(contexts: Tensor, forks: int) -> Iterator[Tensor]:
    """For each earlier origin, oldest first: a view of its contexts for the leads that it reached."""
    span = contexts.shape[2] - forks
    for place in range(span + 1):
        yield contexts[span - place :, :, place : place + forks]


def _padded(by_lead: Tensor, horizon: int) -> Tensor:
    """With zeros for the leads that it lacks."""
    return functional.pad(by_lead, (0, 0) * (by_lead.dim() - 1) + (0, horizon - len(by_lead)))
