"""The inter-series attention layer. Sizes: G groups of M places; each target of each member is a series."""

import math

import torch
from torch import Tensor, nn

from shelfcast.models.inputs.batch import Batch, Shape
from shelfcast.models.inputs.long_past.partners import Partners
from shelfcast.models.layers.levels import LEVEL_OF_SCALE

_KEY_GAIN = 4.0
"""Lets the embeddings move faster than the learning rate would allow."""
_EVIDENCE_GAIN = 2.0
"""A leader starts with the square of its score times a stranger's attention."""


def centred_sales(batch: Batch) -> Tensor:
    """[B, L, C]: zero at the window's scale, and where unknown."""
    return (batch.past_target - LEVEL_OF_SCALE) * batch.past_observed


class KeyEmbeddings(nn.Module):
    """Who a series is, as a term for its queries and one for its keys, each [B, size].

    The queries' start at zero, so that no peer is preferred before training.
    """

    def __init__(self, shape: Shape, size: int) -> None:
        super().__init__()
        self._places = [place for place, name in enumerate(shape.categories) if name in shape.keys]
        codes = [count for name, count in shape.categories.items() if name in shape.keys]
        self.queries, self.keys = (nn.ModuleList(nn.Embedding(count, size) for count in codes) for _ in range(2))
        for table in self.queries.parameters():
            nn.init.zeros_(table)
        for table in self.keys.parameters():
            nn.init.normal_(table, std=1 / _KEY_GAIN)

    def forward(self, categories: Tensor) -> list[Tensor]:
        codes = categories[:, self._places].unbind(1)
        return [
            _KEY_GAIN * torch.stack([table(own) for table, own in zip(tables, codes, strict=True)]).sum(dim=0)
            for tables in (self.queries, self.keys)
        ]


class PeerAttention(nn.Module):
    """Attention in which a token is a whole look-back, so that the answer is a look-back too: [B, L, C].

    It starts near the mean of the group's look-backs. Scaling has taken each series' volume out of its look-back,
    so the keys are given it back. With `keys_of`, queries and keys also say which series they belong to.
    """

    def __init__(self, lookback: int, heads: int, keys_of: Shape | None = None) -> None:
        super().__init__()
        self.heads, size = heads, heads * math.ceil(lookback / heads)
        self.query, self.key = nn.Linear(lookback, size), nn.Linear(lookback + 1, size, bias=False)
        self.value, self.merge = nn.Linear(lookback, size, bias=False), nn.Linear(size, lookback, bias=False)
        for layer in (self.key, self.value, self.merge):
            nn.init.eye_(layer.weight)
        nn.init.zeros_(self.query.weight)
        named = keys_of is not None and any(key in keys_of.categories for key in keys_of.keys)
        self.identities = KeyEmbeddings(keys_of, size) if keys_of and named else None

    def forward(self, batch: Batch, places: int) -> Tensor:
        values = self._heads(self.value(_by_group(centred_sales(batch).mT, places)))
        informed = self.merge((self.weights(batch, places) @ values).transpose(1, 2).flatten(2))
        return informed.view(len(batch), -1, informed.shape[-1]).mT

    def weights(self, batch: Batch, places: int) -> Tensor:
        """[G, heads, M * C, M * C]. A series attends to itself, and to those with a known value in the look-back."""
        sales, seen = _by_group(centred_sales(batch).mT, places), _by_group(batch.past_observed.any(dim=1), places)
        volume = _by_group(batch.scale.log(), places) * seen
        volume = volume - volume.sum(dim=1, keepdim=True) / seen.sum(dim=1, keepdim=True).clamp(min=1)
        query, key = self.query(sales), self.key(torch.cat([sales, volume[..., None]], -1))
        if self.identities:
            by_target = batch.categories.repeat_interleave(batch.scale.shape[1], dim=0)
            asking, answering = self.identities(by_target)
            query, key = query + asking.view_as(query), key + answering.view_as(key)
        query, key = self._heads(query), self._heads(key)
        allowed = seen[:, None, None] | torch.eye(seen.shape[1], dtype=torch.bool, device=seen.device)
        scores = query @ key.mT / query.shape[-1] ** 0.5
        if isinstance(batch, Partners):
            scores = scores + _EVIDENCE_GAIN * _by_group(batch.partner_scores, places).log1p()[:, None]
        return scores.masked_fill(~allowed, -torch.inf).softmax(dim=-1)

    def _heads(self, values: Tensor) -> Tensor:
        return values.unflatten(-1, (self.heads, -1)).transpose(1, 2)


def _by_group(values: Tensor, places: int) -> Tensor:
    """[B, C, ...] to [G, M * C, ...]."""
    return values.unflatten(0, (-1, places)).flatten(1, 2)
