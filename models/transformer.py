"""The post-norm transformer encoder that MRT and PatchTST share."""

from typing import Literal, Self

from pydantic import Field, PositiveInt, model_validator
from torch import Tensor, nn
from torch.nn import functional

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
        attended = functional.scaled_dot_product_attention(*self._project(tokens, queries))
        tokens = self.after_attention(tokens[:, :queries] + self.merge(attended.transpose(1, 2).flatten(2)))
        return self.after_feed_forward(tokens + self.feed_forward(tokens))

    def attention(self, tokens: Tensor, queries: int) -> Tensor:
        """[N, T]: the attention that each token gets, averaged over heads and the first `queries` tokens."""
        query, key, _ = self._project(tokens, queries)
        return (query @ key.mT / query.shape[-1] ** 0.5).softmax(dim=-1).mean(dim=(1, 2))

    def _project(self, tokens: Tensor, queries: int | None) -> tuple[Tensor, Tensor, Tensor]:
        parts = (self.query(tokens[:, :queries]), *self.key_value(tokens).chunk(2, dim=-1))
        query, key, value = (part.unflatten(-1, (self.heads, -1)).transpose(1, 2) for part in parts)
        return query, key, value
