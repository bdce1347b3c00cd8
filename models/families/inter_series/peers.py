"""The inter-series attention layer. Sizes: G groups of M places; each target of each member is a series."""

import math

import torch
from torch import Tensor, nn

from shelfcast.models.inputs.batch import Batch
from shelfcast.models.layers.levels import LEVEL_OF_SCALE


def centred_sales(batch: Batch) -> Tensor:
    """[B, L, C]: zero at the window's scale, and where unknown."""
    return (batch.past_target - LEVEL_OF_SCALE) * batch.past_observed


class PeerAttention(nn.Module):
    """Attention in which a token is a whole look-back, so that the answer is a look-back too: [B, L, C].

    It starts near the mean of the group's look-backs. Scaling has taken each series' volume out of its look-back,
    so the keys are given it back.
    """

    def __init__(self, lookback: int, heads: int) -> None:
        super().__init__()
        self.heads, size = heads, heads * math.ceil(lookback / heads)
        self.query, self.key = nn.Linear(lookback, size), nn.Linear(lookback + 1, size, bias=False)
        self.value, self.merge = nn.Linear(lookback, size, bias=False), nn.Linear(size, lookback, bias=False)
        for layer in (self.key, self.value, self.merge):
            nn.init.eye_(layer.weight)
        nn.init.zeros_(self.query.weight)

    def forward(self, batch: Batch, places: int) -> Tensor:
        values = self._heads(self.value(_by_group(centred_sales(batch).mT, places)))
        informed = self.merge((self.weights(batch, places) @ values).transpose(1, 2).flatten(2))
        return informed.view(len(batch), -1, informed.shape[-1]).mT

    def weights(self, batch: Batch, places: int) -> Tensor:
        """[G, heads, M * C, M * C]. A series attends to itself, and to those with a known value in the look-back."""
        sales, seen = _by_group(centred_sales(batch).mT, places), _by_group(batch.past_observed.any(dim=1), places)
        volume = _by_group(batch.scale.log(), places) * seen
        volume = volume - volume.sum(dim=1, keepdim=True) / seen.sum(dim=1, keepdim=True).clamp(min=1)
        query, key = self._heads(self.query(sales)), self._heads(self.key(torch.cat([sales, volume[..., None]], -1)))
        allowed = seen[:, None, None] | torch.eye(seen.shape[1], dtype=torch.bool, device=seen.device)
        return (query @ key.mT / query.shape[-1] ** 0.5).masked_fill(~allowed, -torch.inf).softmax(dim=-1)

    def _heads(self, values: Tensor) -> Tensor:
        return values.unflatten(-1, (self.heads, -1)).transpose(1, 2)


def _by_group(values: Tensor, places: int) -> Tensor:
    """[B, C, ...] to [G, M * C, ...]."""
    return values.unflatten(0, (-1, places)).flatten(1, 2)
