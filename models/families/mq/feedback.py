"""Decoder self-attention over the forecasts from earlier origins, with a head for each lead.

Both kinds take the contexts of `span + F` consecutive origins, and answer for the last F: [R, F, H, size].
"""

import torch
from torch import Tensor, nn

from .encoded import Encoded, sliding
from .same_period import attend_by_period, match, mix

_SCORES_FOR_ONE = 4
"""About how many scores `attend_by_period` takes in the time that `match` and `mix` need for one."""


class ByLead(nn.Module):
    """A linear map of its own for each lead: [H, inputs, F, R] to [H, outputs, F, R]."""

    def __init__(self, horizon: int, inputs: int, outputs: int) -> None:
        super().__init__()
        self.weight = nn.Parameter(torch.empty(inputs, outputs).uniform_(-1, 1).repeat(horizon, 1, 1) / inputs**0.5)

    def forward(self, values: Tensor) -> Tensor:
        return torch.bmm(self.weight.mT, values.flatten(2)).unflatten(2, values.shape[2:])


class SamePeriodAttention(nn.Module):
    """Each forecast attends to itself and to the earlier forecasts of its own period.

    A head's key weights are applied, transposed, to its one query rather than to its many keys. The paper's keys also
    hold the position of the period forecast, which is the same in all of them and so cancels in the softmax.
    Inside, leads are the first axis and runs the last, so that every product is taken along long rows.
    """

    def __init__(self, states: int, positions: int, size: int, horizon: int, earlier: int) -> None:
        super().__init__()
        self.horizon, self.span = horizon, min(earlier, horizon - 1)
        self.query_origin = nn.Linear(states + positions, horizon * size)
        self.query_period = ByLead(horizon, size + positions, size)
        self.key_context, self.key_origin = ByLead(horizon, size, size), ByLead(horizon, size, positions)
        self.value = ByLead(horizon, size, size)

    def forward(self, contexts: Tensor, encoded: Encoded) -> Tensor:
        by_lead = contexts.permute(2, 3, 1, 0).contiguous()
        forks = len(encoded) - self.span
        if (forks + self.horizon - 1) * self.horizon < _SCORES_FOR_ONE * forks * (self.span + 1):
            maps = torch.cat([self.key_context.weight, self.key_origin.weight], dim=-1)
            queries = torch.bmm(self._queries(by_lead, encoded).flatten(2).mT, maps).unflatten(1, (forks, -1))
            mixed = attend_by_period(queries, contexts, encoded.now, encoded.present).movedim(-1, 1)
        else:
            mixed = mix(self._weights(by_lead, encoded), by_lead)
        return self.value(mixed).permute(3, 2, 0, 1)

    def weights(self, contexts: Tensor, encoded: Encoded) -> Tensor:
        """[R, F, H, span + 1], oldest origin first."""
        return self._weights(contexts.permute(2, 3, 1, 0), encoded).permute(3, 2, 1, 0)

    def _weights(self, contexts: Tensor, encoded: Encoded) -> Tensor:
        """From contexts [H, size, span + F, R] to [span + 1, H, F, R]."""
        query = self._queries(contexts, encoded)
        for_origins = torch.bmm(query.flatten(2).mT, self.key_origin.weight).transpose(0, 1)
        by_origin = torch.bmm(sliding(encoded.now, self.span + 1).transpose(0, 1).flatten(0, 1), for_origins.mT)
        scores = match(self.key_context(query), contexts)
        # Going through one flat row makes the gradient contiguous, without which `bmm` loops over its matrices.
        scores = scores + by_origin.flatten().view(len(by_origin), -1).T.view_as(scores)

        back = torch.arange(self.span, -1, -1, device=query.device)[:, None, None, None]
        too_far = torch.arange(self.horizon, device=query.device)[:, None, None] + back >= self.horizon
        padding = ~encoded.present.unfold(1, self.span + 1, 1).permute(2, 1, 0)[:, None] & (back > 0)
        for hidden in (too_far, padding):
            scores += scores.new_zeros(hidden.shape).masked_fill_(hidden, -torch.inf)
        return scores.softmax(dim=0)

    def _queries(self, contexts: Tensor, encoded: Encoded) -> Tensor:
        """From contexts [H, size, span + F, R] to scaled queries [H, size, F, R]."""
        origins = encoded.last(len(encoded) - self.span)
        placed = torch.cat([origins.states, origins.now], dim=-1).transpose(0, 1).flatten(0, 1)
        by_origin = torch.addmm(self.query_origin.bias[:, None], self.query_origin.weight, placed.T)
        periods = sliding(origins.later.permute(2, 1, 0).contiguous(), len(origins)).transpose(0, 1)
        by_period = self.query_period(torch.cat([contexts[:, :, self.span :], periods], dim=1))
        return (by_period + by_origin.view_as(by_period)) * contexts.shape[1] ** -0.5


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
