"""The post-norm transformer encoder that MRT and PatchTST share."""

from typing import Literal, Self

import torch
from pydantic import Field, PositiveInt, model_validator
from torch import Tensor, nn
from torch.nn import functional

from .attention import attend_by_columns, quicker_by_columns
from .network import NetworkOptions

Norm = Literal["batch", "layer"]


class TransformerOptions(NetworkOptions):
    batch_size: PositiveInt = 64
    width: PositiveInt = 64
    """The size of a token."""
    feed_forward: PositiveInt = 128
    """The hidden size of each layer's feed-forward network."""
    heads: PositiveInt = 8
    """Attention heads. They must divide `width`."""
    layers: PositiveInt = 2
    """Transformer layers."""
    dropout: float = Field(default=0.0, ge=0, lt=1)
    """Dropout in the feed-forward networks."""
    norm: Norm = "batch"
    """The normalisation beside each skip connection."""

    @model_validator(mode="after")
    def _heads_divide_width(self) -> Self:
        if self.width % self.heads:
            raise ValueError(f"`heads` ({self.heads}) must divide `width` ({self.width}).")
        return self


class TokenBatchNorm(nn.BatchNorm1d):
    """Batch normalisation of the last axis, over all the others."""

    def forward(self, tokens: Tensor) -> Tensor:
        return super().forward(tokens.flatten(0, -2)).view_as(tokens)


def normalisation(kind: Norm, size: int) -> nn.Module:
    return TokenBatchNorm(size) if kind == "batch" else nn.LayerNorm(size)


class EncoderLayer(nn.Module):
    def __init__(self, options: TransformerOptions) -> None:
        super().__init__()
        size, self.heads = options.width, options.heads
        self.query, self.key_value, self.merge = nn.Linear(size, size), nn.Linear(size, 2 * size), nn.Linear(size, size)
        self.feed_forward = nn.Sequential(
            nn.Linear(size, options.feed_forward),
            nn.GELU(),
            nn.Dropout(options.dropout),
            nn.Linear(options.feed_forward, size),
        )
        self.after_attention, self.after_feed_forward = (normalisation(options.norm, size) for _ in range(2))

    def forward(self, tokens: Tensor, queries: int | None = None) -> Tensor:
        """[N, T, D] to [N, queries, D]: only the first `queries` tokens are updated, though all are attended to."""
        updated = tokens if queries is None else tokens[:, :queries].contiguous()
        attended = self._attended_by_columns if quicker_by_columns(tokens) else self._attended
        tokens = self.after_attention(updated + attended(updated, tokens))
        return self.after_feed_forward(tokens + self.feed_forward(tokens))

    def attention(self, tokens: Tensor, queries: int) -> Tensor:
        """[N, T]: the attention that each token gets, averaged over heads and the first `queries` tokens."""
        query, key = self._queries_and_keys(tokens[:, :queries], tokens)
        return (query.mT @ key).softmax(dim=-1).unflatten(0, (self.heads, -1)).mean(dim=(0, 2))

    def _attended(self, updated: Tensor, tokens: Tensor) -> Tensor:
        parts = self.query(updated), *self.key_value(tokens).chunk(2, dim=-1)
        queries, keys, values = (part.unflatten(-1, (self.heads, -1)).transpose(1, 2) for part in parts)
        return self.merge(functional.scaled_dot_product_attention(queries, keys, values).transpose(1, 2).flatten(2))

    def _attended_by_columns(self, updated: Tensor, tokens: Tensor) -> Tensor:
        """The values' bias is added to the result, which is the same, since each query's weights sum to one."""
        size = tokens.shape[-1]
        values = self._by_head(self.key_value.weight[size:], tokens)
        by_head = attend_by_columns(*self._queries_and_keys(updated, tokens), values)
        columns = by_head.unflatten(0, (self.heads, -1)).transpose(1, 2).reshape(size, -1)
        return functional.linear(columns.T, self.merge.weight, self.merge(self.key_value.bias[size:])).view_as(updated)

    def _queries_and_keys(self, updated: Tensor, tokens: Tensor) -> tuple[Tensor, Tensor]:
        """The keys' bias moves all scores of a query alike, and so is left out."""
        size = tokens.shape[-1]
        scale = (size // self.heads) ** -0.5
        queries = self._by_head(scale * self.query.weight, updated, scale * self.query.bias)
        return queries, self._by_head(self.key_value.weight[:size], tokens)

    def _by_head(self, weight: Tensor, tokens: Tensor, bias: Tensor | None = None) -> Tensor:
        """A linear map from [N, T, D] to [heads x N, D / heads, T]."""
        rows = tokens.flatten(0, 1)
        columns = weight @ rows.T if bias is None else torch.addmm(bias[:, None], weight, rows.T)
        return columns.view(self.heads, -1, *tokens.shape[:2]).transpose(1, 2).flatten(0, 1)
