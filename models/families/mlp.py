"""A small, fast network: one context from the look-back, read again for each future period."""

import zlib
from collections.abc import Callable
from dataclasses import replace
from typing import Annotated

import torch
from pydantic import Field, PositiveFloat, PositiveInt
from torch import Tensor, nn
from torch.nn import functional

from shelfcast.config.section import Added
from shelfcast.models.inputs.batch import Batch, Shape, Variable, width
from shelfcast.models.layers.anchor import Anchor
from shelfcast.models.layers.features import (
    CategoryEmbeddings,
    future_features,
    future_width,
    linear,
    static_features,
    static_width,
)
from shelfcast.models.layers.levels import LEVEL_OF_SCALE, starting_spread
from shelfcast.models.layers.network import Network, NetworkOptions

_NAME_BUCKETS = 1024


class MLPOptions(NetworkOptions):
    batch_size: PositiveInt = 128
    learning_rate: PositiveFloat = 3e-3
    copies: PositiveInt = 4
    width: PositiveInt = 128
    """The size of the context."""
    period_width: PositiveInt = 64
    """The size of each future period's hidden state, where most of the time goes."""
    dropout: float = Field(default=0.1, ge=0, lt=1)
    """Dropout on the context."""
    input_dropout: float = Field(default=0.2, ge=0, lt=1)
    """How often a window loses a slow-moving input, such as the time of year, by which it could memorise dates."""
    varied_lookbacks: Annotated[bool, Added(before=False)] = True
    """Copies take turns to read all, half and a quarter of the look-back."""


class MLP(Network):
    Options = MLPOptions

    def __init__(self, shape: Shape, options: MLPOptions) -> None:
        super().__init__(shape, options)
        size, narrow, known = options.width, options.period_width, width(shape.known)
        past_width = 2 * shape.channels + known + width(shape.observed)
        self.past = nn.Linear(shape.lookback * past_width, size)
        self.static = nn.Linear(static_width(shape), size)
        self.categories = CategoryEmbeddings(shape, size)
        self.names = nn.EmbeddingBag(_NAME_BUCKETS, size) if shape.text else None
        self.encode = nn.Sequential(nn.ReLU(), nn.Linear(size, size), nn.ReLU(), nn.Linear(size, size))
        self.context = nn.Sequential(nn.Dropout(options.dropout), nn.Linear(size, 2 * narrow))
        self.future = linear(future_width(shape) + 2 * known, narrow)
        self.leads = nn.Parameter(torch.zeros(shape.horizon, narrow))
        self.decode = nn.Sequential(nn.ReLU(inplace=True), nn.Linear(narrow, narrow), nn.ReLU())
        self.anchor = Anchor(shape)
        self.output = nn.Linear(narrow, shape.channels * (shape.outputs + self.anchor.size))
        self.input_dropout = options.input_dropout
        self.past_gain = 0.3
        self.visible: Tensor
        self.register_buffer("visible", torch.ones(shape.lookback, 1), persistent=options.varied_lookbacks)
        self._varies = options.varied_lookbacks
        with torch.no_grad():
            self.output.weight.mul_(0.1)
            self.output.bias.copy_(functional.pad(starting_spread(shape), (0, self.anchor.size)).repeat(shape.channels))
            if self.names is not None:
                self.names.weight.zero_()

    def vary(self, copy: int) -> None:
        if self._varies:
            self.visible[: -max(1, self.shape.lookback >> copy % 3)] = 0

    def forward(self, batch: Batch) -> Tensor:
        shape = self.shape
        if self.training and self.input_dropout:
            batch = self._thinned(batch)
        known_before, known_ahead = batch.known.split([shape.lookback, shape.horizon], dim=1)
        sales = (batch.past_target - LEVEL_OF_SCALE) * batch.past_observed
        past = torch.cat([sales, ~batch.past_observed, known_before, batch.observed], dim=-1)
        context = self.past_gain * self.past((past * self.visible).flatten(1)) + self.static(static_features(batch))
        context = context + self.categories(batch.categories).sum(dim=1)
        if self.names is not None:
            context = context + self.names(*_name_pieces(batch.names, context.device))[batch.name_index]
        shift, gain = self.context(context + self.encode(context))[:, None].chunk(2, dim=-1)

        usual = known_before.sum(dim=1, keepdim=True) / batch.past_present.sum(dim=1).clamp(min=1)[:, None, None]
        changes = [known_ahead - usual, known_ahead - batch.known[:, shape.lookback - 1 : -1]]
        future = self.future(torch.cat([future_features(batch), *changes], dim=-1))
        hidden = self.decode(torch.addcmul(shift, future + self.leads, 1 + gain.tanh()))
        return self.anchor(batch, hidden, self.output)

    def _thinned(self, batch: Batch) -> Batch:
        def thin(values: Tensor, variables: tuple[Variable, ...], slow: Callable[[Variable], bool]) -> Tensor:
            if not variables:
                return values
            chances = [self.input_dropout * slow(variable) for variable in variables]
            kept = torch.rand(len(values), 1, len(variables), device=values.device) >= values.new_tensor(chances)
            return values * kept[..., [place for place, v in enumerate(variables) for _ in range(v.start, v.stop)]]

        return replace(
            batch,
            known=thin(batch.known, self.shape.known, lambda v: not v.indicator and v.channel is None),
            observed=thin(batch.observed, self.shape.observed, lambda v: not v.indicator),
            calendar=thin(
                batch.calendar, self.shape.calendar, lambda v: v.name in ("time_of_year", "month", "time_of_month")
            ),
        )


def _name_pieces(names: tuple[str, ...], device: torch.device) -> tuple[Tensor, Tensor]:
    """Hashed words and pairs of characters, which serve any script, as an embedding bag's input and offsets."""
    buckets: list[int] = []
    offsets = []
    for name in names:
        offsets.append(len(buckets))
        words = name.casefold().split()
        pieces = words if len(words) > 1 else [name[start : start + 2] for start in range(len(name))]
        buckets += [zlib.crc32(piece.encode()) % _NAME_BUCKETS for piece in pieces]
    return torch.tensor(buckets, dtype=torch.long, device=device), torch.tensor(offsets, device=device)
