"""The decoder's global branch: a context for each origin and period to forecast, and one for each origin."""

from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.nn import functional

from shelfcast.models.layers.attention import with_ones

from .encoded import Encoded, sliding

_ORIGINS_AT_ONCE = 32
_SAFE_SCORE = 60.0
"""The exponential of a score up to this size, of either sign, is well within single precision."""


class DenseContexts(nn.Module):
    """MQ-CNN's contexts, [R, N, H, size]: from the origin's state, and the position of the period to forecast."""

    span = 0

    def __init__(self, states: int, positions: int, size: int, horizon: int) -> None:
        super().__init__()
        self.horizon = horizon
        self.origin, self.period = nn.Linear(states, horizon * size), nn.Linear(positions, size, bias=False)

    def forward(self, encoded: Encoded) -> Tensor:
        by_origin = self.origin(encoded.states).unflatten(-1, (self.horizon, -1))
        return (by_origin + sliding(self.period(encoded.later), self.horizon)).relu()


class HorizonAttention(nn.Module):
    """Horizon-specific decoder-encoder attention, [R, N - span, H, size]: a head for each period to forecast.

    The heads share their weights. They differ only by the position of their period, which is part of the query.
    Queries and keys start with the same weights for positions, so a period first attends to those that are like it.
    """

    def __init__(self, states: int, positions: int, size: int, horizon: int, lookback: int, likeness: float) -> None:
        super().__init__()
        self.horizon, self.lookback, self.span = horizon, lookback, lookback - 1
        self.query_origin = nn.Linear(states + positions, size)
        self.query_period = nn.Linear(positions, size, bias=False)
        self.key, self.value = nn.Linear(states + positions, size, bias=False), nn.Linear(states, size)
        with torch.no_grad():
            self.key.weight[:, states:] = nn.init.orthogonal_(self.query_period.weight, likeness)

    def forward(self, encoded: Encoded) -> Tensor:
        origins = len(encoded) - self.span
        blocks = -(-origins // _ORIGINS_AT_ONCE)
        edges = [origins * block // blocks for block in range(blocks + 1)]
        terms = self._terms(encoded)
        parts = [self._attend(*self._between(terms, first, stop)) for first, stop in pairwise(edges)]
        return parts[0] if blocks == 1 else torch.cat(parts, dim=1)

    def weights(self, encoded: Encoded) -> Tensor:
        """[R, N - span, H, look-back], oldest period first."""
        by_origin, by_period, keys, _, present = self._terms(encoded)
        scores = (by_origin[:, :, None] + sliding(by_period, self.horizon)) @ sliding(keys, self.lookback).mT
        return scores.masked_fill(~self._allowed(present)[:, :, None], -torch.inf).softmax(dim=-1)

    def _terms(self, encoded: Encoded) -> tuple[Tensor, ...]:
        """The queries' terms by origin and by period to forecast; then scaled keys, values and presence by period."""
        placed = torch.cat([encoded.states, encoded.now], dim=-1)
        keys = self.key(placed) * self.key.out_features**-0.5
        queries = self.query_origin(placed[:, self.span :]), self.query_period(encoded.later[:, self.span :])
        return *queries, keys, self.value(encoded.states), encoded.present

    def _between(self, terms: tuple[Tensor, ...], first: int, stop: int) -> list[Tensor]:
        """The parts of `_terms` that some consecutive origins read."""
        beyond = (0, self.horizon - 1, self.span, self.span, self.span)
        return [term[:, first : stop + more] for term, more in zip(terms, beyond, strict=True)]

    def _allowed(self, present: Tensor) -> Tensor:
        """[R, origins, look-back]. An origin with no history attends to its own state."""
        return present.unfold(1, self.lookback, 1) | (torch.arange(self.lookback, device=present.device) == self.span)

    def _attend(self, by_origin: Tensor, by_period: Tensor, keys: Tensor, values: Tensor, present: Tensor) -> Tensor:
        """A score is the origin's plus the period's, so a weight is the product of two factors.

        The origin's factor goes into the values, and one matrix product then serves every origin and period, with no
        weight ever formed. Scores too large for that, and a GPU, take the library's attention.
        It saves 5% of training `mqtransformer` on walmart_weekly (benchmarks/speed_tricks.py).
        """
        origin_scores, period_scores = by_origin @ keys.mT, by_period @ keys.mT
        if not keys.is_cpu or sum(each.detach().abs().max() for each in (origin_scores, period_scores)) > _SAFE_SCORE:
            return self._by_library(by_origin, by_period, keys, values, present)
        allowed = torch.zeros_like(origin_scores)
        _band(allowed, self.lookback).copy_(self._allowed(present))
        weighted = (origin_scores.exp() * allowed)[:, :, None] * with_ones(values.mT)[:, None]
        by_pair = torch.bmm(weighted.flatten(1, 2), period_scores.exp().mT).unflatten(1, weighted.shape[1:3])
        sums, totals = _band(by_pair, self.horizon).split([values.shape[-1], 1], dim=2)
        return (sums / totals).mT

    def _by_library(
        self, by_origin: Tensor, by_period: Tensor, keys: Tensor, values: Tensor, present: Tensor
    ) -> Tensor:
        queries = (by_origin[:, :, None] + sliding(by_period, self.horizon)).contiguous()
        past = sliding(keys, self.lookback), sliding(values, self.lookback)
        return functional.scaled_dot_product_attention(queries, *past, self._allowed(present)[:, :, None], scale=1)


def _band(values: Tensor, length: int) -> Tensor:
    """A view of [R, N, ..., N + length - 1] as [R, N, ..., length], in which each of the N starts a period later."""
    runs, origins, *rest = values.stride()
    return values.as_strided((*values.shape[:-1], length), (runs, origins + rest[-1], *rest))


class AgnosticContext(nn.Module):
    """The context that all of an origin's periods share, [R, N, size]: from its state and all their positions."""

    def __init__(self, states: int, positions: int, size: int, horizon: int) -> None:
        super().__init__()
        self.origin, self.periods = nn.Linear(states, size), nn.Conv1d(positions, size, horizon, bias=False)

    def forward(self, encoded: Encoded) -> Tensor:
        # Adam moves every weight alike, so without the divisor a long horizon would drown the state.
        horizon, kernel = self.periods.kernel_size[0], self.periods.weight.mT.flatten(1)
        ahead = functional.linear(sliding(encoded.later, horizon).flatten(2), kernel) / horizon
        return (self.origin(encoded.states) + ahead).relu()
