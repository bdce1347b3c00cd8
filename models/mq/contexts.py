"""The decoder's global branch: a context for each origin and period to forecast, and one for each origin."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from .encoded import Encoded, sliding

_LIKENESS_GAIN = 2.0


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

    def __init__(self, states: int, positions: int, size: int, horizon: int, lookback: int) -> None:
        super().__init__()
        self.horizon, self.lookback, self.span = horizon, lookback, lookback - 1
        self.query_origin = nn.Linear(states + positions, size)
        self.query_period = nn.Linear(positions, size, bias=False)
        self.key, self.value = nn.Linear(states + positions, size, bias=False), nn.Linear(states, size)
        with torch.no_grad():
            self.key.weight[:, states:] = nn.init.orthogonal_(self.query_period.weight, _LIKENESS_GAIN)

    def forward(self, encoded: Encoded) -> Tensor:
        query, key, allowed = self._match(encoded)
        value = sliding(self.value(encoded.states), self.lookback)
        return functional.scaled_dot_product_attention(query, key, value, allowed)

    def weights(self, encoded: Encoded) -> Tensor:
        """[R, N - span, H, look-back], oldest period first."""
        query, key, allowed = self._match(encoded)
        return (query @ key.mT / query.shape[-1] ** 0.5).masked_fill(~allowed, -torch.inf).softmax(dim=-1)

    def _match(self, encoded: Encoded) -> tuple[Tensor, Tensor, Tensor]:
        """Queries, keys and the mask. An origin with no history attends to its own state."""
        placed = torch.cat([encoded.states, encoded.now], dim=-1)
        by_period = sliding(self.query_period(encoded.later[:, self.span :]), self.horizon)
        query = (self.query_origin(placed[:, self.span :, None]) + by_period).contiguous()
        own = torch.arange(self.lookback, device=query.device) == self.span
        allowed = encoded.present.unfold(1, self.lookback, 1) | own
        return query, sliding(self.key(placed), self.lookback), allowed[:, :, None]


class AgnosticContext(nn.Module):
    """The context that all of an origin's periods share, [R, N, size]: from its state and all their positions."""

    def __init__(self, states: int, positions: int, size: int, horizon: int) -> None:
        super().__init__()
        self.origin, self.periods = nn.Linear(states, size), nn.Conv1d(positions, size, horizon, bias=False)

    def forward(self, encoded: Encoded) -> Tensor:
        # Adam moves every weight alike, so without the divisor a long horizon would drown the state.
        ahead = self.periods(encoded.later.mT).mT / self.periods.kernel_size[0]
        return (self.origin(encoded.states) + ahead).relu()
