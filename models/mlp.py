"""A small, fast network: one context from the look-back, read again for each future period."""

import zlib

import torch
from pydantic import Field, PositiveFloat, PositiveInt
from torch import Tensor, nn

from .batch import Batch, Shape, width
from .layers import CategoryEmbeddings, future_features, future_width, starting_levels, static_features, static_width
from .network import Network, NetworkOptions

_NAME_BUCKETS = 1024


class MLPOptions(NetworkOptions):
    batch_size: PositiveInt = 256
    learning_rate: PositiveFloat = 3e-3
    copies: PositiveInt = 4
    width: PositiveInt = 128
    """The size of the context and of each period's hidden state."""
    dropout: float = Field(default=0.1, ge=0, lt=1)
    """Dropout on the context."""


class MLP(Network):
    Options = MLPOptions

    def __init__(self, shape: Shape, options: MLPOptions) -> None:
        super().__init__(shape, options)
        size, known = options.width, width(shape.known)
        past_width = 2 * shape.channels + known + width(shape.observed)
        self.past = nn.Linear(shape.lookback * past_width + static_width(shape), size)
        self.categories = CategoryEmbeddings(shape, size)
        self.names = nn.EmbeddingBag(_NAME_BUCKETS, size) if shape.text else None
        if self.names is not None:
            nn.init.zeros_(self.names.weight)
        self.dropout = nn.Dropout(options.dropout)
        self.encode = nn.Sequential(nn.ReLU(), nn.Linear(size, size), nn.ReLU(), nn.Linear(size, size))
        self.context = nn.Linear(size, 2 * size)
        self.future = nn.Linear(future_width(shape) + 2 * known, size)
        self.leads = nn.Parameter(torch.zeros(shape.horizon, size))
        self.decode = nn.Sequential(nn.ReLU(), nn.Linear(size, size // 2), nn.ReLU())
        self.output = nn.Linear(size // 2, shape.channels * shape.outputs)
        self.direct = nn.Linear(future_width(shape) + static_width(shape), shape.channels, bias=False)
        with torch.no_grad():
            self.output.weight.mul_(0.1)
            self.output.bias.copy_(starting_levels(shape).repeat(shape.channels))
            self.direct.weight.zero_()

    def forward(self, batch: Batch) -> Tensor:
        shape, static = self.shape, static_features(batch)
        known_before, known_ahead = batch.known.split([shape.lookback, shape.horizon], dim=1)
        past = torch.cat(
            [(batch.past_target - 0.8) * batch.past_observed, ~batch.past_observed, known_before, batch.observed],
            dim=-1,
        )
        context = self.past(torch.cat([past.flatten(1), static], dim=-1)) + self.categories(batch.categories).sum(dim=1)
        if self.names is not None:
            context = context + self.names(*_name_pieces(batch.names, context.device))[batch.name_index]
        context = self.dropout(context + self.encode(context))
        shift, gain = self.context(context)[:, None].chunk(2, dim=-1)

        future = future_features(batch)
        usual = known_before.sum(dim=1, keepdim=True) / batch.past_present.sum(dim=1).clamp(min=1)[:, None, None]
        changes = torch.cat([known_ahead - usual, known_ahead - batch.known[:, shape.lookback - 1 : -1]], dim=-1)
        hidden = torch.addcmul(shift, self.future(torch.cat([future, changes], dim=-1)) + self.leads, 1 + gain.tanh())
        raw = self.output(self.decode(hidden)).unflatten(-1, (shape.channels, shape.outputs))
        direct = self.direct(torch.cat([future, static[:, None].expand(-1, shape.horizon, -1)], dim=-1))
        return raw + direct[..., None] * (torch.arange(shape.outputs, device=raw.device) < shape.levels)


def _name_pieces(names: tuple[str, ...], device: torch.device) -> tuple[Tensor, Tensor]:
    """Hashed words and pairs of characters, which serve any script, as an embedding bag's input and offsets."""
    buckets, offsets = [], []
    for name in names:
        offsets.append(len(buckets))
        words = name.casefold().split()
        pieces = words if len(words) > 1 else [name[start : start + 2] for start in range(len(name))]
        buckets += [zlib.crc32(piece.encode()) % _NAME_BUCKETS for piece in pieces]
    return torch.tensor(buckets, dtype=torch.long, device=device), torch.tensor(offsets, device=device)
