"""Decoder self-attention over the forecasts from earlier origins, with a head for each lead.

Both kinds take the contexts of `span + F` consecutive origins, and answer for the last F: [R, F, H, size].
"""

import torch
from torch import Tensor, nn
from torch.nn import functional

from .encoded import Encoded, sliding


class ByLead(nn.Module):
    """A linear map of its own for each lead: [R, F, H, inputs] to [R, F, H, outputs]."""

    def __init__(self, horizon: int, inputs: int, outputs: int) -> None:
        super().__init__()
        self.weight = nn.Parameter(torch.empty(inputs, outputs).uniform_(-1, 1).repeat(horizon, 1, 1) / inputs**0.5)

    def forward(self, values: Tensor) -> Tensor:
        return torch.einsum("rfhi,hio->rfho", values, self.weight)


class SamePeriodAttention(nn.Module):
    """Each forecast attends to itself and to the earlier forecasts of its own period.

    A head's key weights are applied, transposed, to its one query rather than to its many keys. The paper's keys also
    hold the position of the period forecast, which is the same in all of them and so cancels in the softmax.
    """

    def __init__(self, states: int, positions: int, size: int, horizon: int, earlier: int) -> None:
        super().__init__()
        self.horizon, self.span = horizon, min(earlier, horizon - 1)
        self.query_origin = nn.Linear(states + positions, horizon * size)
        self.query_period = ByLead(horizon, size + positions, size)
        self.key_context, self.key_origin = ByLead(horizon, size, size), ByLead(horizon, size, positions)
        self.value = ByLead(horizon, size, size)

    def forward(self, contexts: Tensor, encoded: Encoded) -> Tensor:
        aligned = self._aligned(contexts)
        return self.value((self._weights(aligned, encoded)[..., None] * aligned).sum(dim=0))

    def weights(self, contexts: Tensor, encoded: Encoded) -> Tensor:
        """[R, F, H, span + 1], oldest origin first."""
        return self._weights(self._aligned(contexts), encoded).movedim(0, -1)

    def _aligned(self, contexts: Tensor) -> Tensor:
        """[span + 1, R, F, H, size]: the context for the same period from each earlier origin, oldest first."""
        forks, padded = contexts.shape[1] - self.span, functional.pad(contexts, (0, 0, 0, self.span))
        starts = enumerate(range(self.span, -1, -1))
        return torch.stack([padded[:, first : first + forks, lead : lead + self.horizon] for first, lead in starts])

    def _weights(self, aligned: Tensor, encoded: Encoded) -> Tensor:
        origins = encoded.last(aligned.shape[2])
        query = self.query_origin(torch.cat([origins.states, origins.now], dim=-1)).unflatten(-1, (self.horizon, -1))
        query = query + self.query_period(torch.cat([aligned[-1], sliding(origins.later, self.horizon)], dim=-1))
        query = query / query.shape[-1] ** 0.5
        by_context = (self.key_context(query).contiguous() * aligned).sum(dim=-1)
        by_origin = self.key_origin(query) @ sliding(encoded.now, self.span + 1).mT

        back = torch.arange(self.span, -1, -1, device=query.device)
        in_reach = torch.arange(self.horizon, device=query.device)[:, None] + back < self.horizon
        allowed = (encoded.present.unfold(1, self.span + 1, 1) | (back == 0))[:, :, None] & in_reach
        return (by_context + by_origin.masked_fill(~allowed, -torch.inf).movedim(-1, 0)).softmax(dim=0)


class AllForecastsAttention(nn.Module):
    """The paper's MQT-All: ordinary attention over origins, each being the contexts of all its periods side by side."""

    def __init__(self, states: int, positions: int, size: int, horizon: int, earlier: int) -> None:
        super().__init__()
        self.horizon, self.span, joined = horizon, earlier, horizon * size
        self.query = nn.Linear(joined + states + positions, joined)
        self.key, self.value = nn.Linear(joined + positions, joined, bias=False), nn.Linear(joined, joined)

    def forward(self, contexts: Tensor, encoded: Encoded) -> Tensor:
        value = self._heads(self.value(contexts.flatten(2)))
        return (self._weights(contexts, encoded) @ value).transpose(1, 2)

    def weights(self, contexts: Tensor, encoded: Encoded) -> Tensor:
        """[R, F, H, span + 1], oldest origin first."""
        stretches = self._weights(contexts, encoded).unfold(3, self.span + 1, 1)
        return stretches.diagonal(dim1=2, dim2=3).movedim(-1, 1)

    def _weights(self, contexts: Tensor, encoded: Encoded) -> Tensor:
        """[R, H, F, span + F]."""
        joined = contexts.flatten(2)
        query = self._heads(self.query(torch.cat([joined, encoded.states, encoded.now], dim=-1)[:, self.span :]))
        key = self._heads(self.key(torch.cat([joined, encoded.now], dim=-1)))
        origins = torch.arange(len(encoded), device=query.device)
        back = origins[self.span :, None] - origins
        allowed = (back == 0) | (encoded.present[:, None, None] & (back > 0) & (back <= self.span))
        return (query @ key.mT / query.shape[-1] ** 0.5).masked_fill(~allowed, -torch.inf).softmax(dim=-1)

    def _heads(self, values: Tensor) -> Tensor:
        return values.unflatten(-1, (self.horizon, -1)).transpose(1, 2)
