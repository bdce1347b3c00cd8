"""How identifiers, dates and leads enter the transformer, in the paper's way and in those that it compares."""

import torch
from torch import Tensor, nn

from shelfcast.models.inputs.batch import Shape, width
from shelfcast.models.layers.features import CategoryEmbeddings

from .options import InterSeriesOptions

_COMBINATIONS = 65_521
"""Rows that combinations of keys are hashed to, since their number has no bound. A prime."""
_HASH_FACTOR = 257
_CATEGORICAL_DATES = ("month", "weekday")
_LEAD_GAIN = 4.0
"""Lets the few weights of a `LeadMap` move faster than the learning rate would allow."""


class Identifiers(nn.Module):
    """From static categories to the keys' vectors, [B, size], and what is projected with the numbers, [B, numbers]."""

    def __init__(self, shape: Shape, options: InterSeriesOptions) -> None:
        super().__init__()
        self.kind, size = options.identifiers, options.embedding
        self._keys = [place for place, name in enumerate(shape.categories) if name in shape.keys]
        self._attributes = [place for place, name in enumerate(shape.categories) if name not in shape.keys]
        self.categories = CategoryEmbeddings(shape, size)
        if self.kind == "combined":
            self.combinations = nn.Embedding(_COMBINATIONS + 1, size)
            nn.init.normal_(self.combinations.weight, std=0.02)
        self.size = {"separate": len(self._keys) * size, "combined": size, "joint": 0}[self.kind]
        self.numbers = len(self._attributes) * size + len(self._keys) * (self.kind == "joint")

    def forward(self, codes: Tensor) -> tuple[Tensor, Tensor]:
        vectors, keys = self.categories(codes), codes[:, self._keys]
        attributes = vectors[:, self._attributes].flatten(1)
        if self.kind == "separate":
            return vectors[:, self._keys].flatten(1), attributes
        if self.kind == "combined":
            return self.combinations(_combination(keys)), attributes
        return attributes[:, :0], torch.cat([attributes, keys.log1p() / 4], dim=-1)


def _combination(keys: Tensor) -> Tensor:
    """[B, keys] to [B]: 0 if any key is unknown."""
    hashed = keys.new_zeros(len(keys))
    for codes in keys.unbind(1):
        hashed = (hashed * _HASH_FACTOR + codes) % _COMBINATIONS
    return (hashed + 1) * (keys > 0).all(dim=1)


class ContinuousDates(nn.Module):
    """[B, L + H, size]: the calendar with month and weekday each as a number from -0.5 to 0.5, and a period's log age.

    Age counts back from the origin, and is negative after it.
    """

    mapping: Tensor
    age: Tensor

    def __init__(self, shape: Shape) -> None:
        super().__init__()
        blocks = [
            torch.linspace(-0.5, 0.5, v.stop - v.start)[:, None]
            if v.name in _CATEGORICAL_DATES
            else torch.eye(v.stop - v.start)
            for v in shape.calendar
        ]
        self.register_buffer("mapping", torch.block_diag(torch.zeros(0, 0), *blocks), persistent=False)
        before, after = (torch.arange(1, count + 1).log1p() for count in (shape.lookback, shape.horizon))
        self.register_buffer("age", torch.cat([before.flip(0), -after])[:, None] / 2, persistent=False)
        self.size = self.mapping.shape[1] + 1

    def forward(self, calendar: Tensor) -> Tensor:
        return torch.cat([calendar @ self.mapping, self.age.expand(len(calendar), -1, -1)], dim=-1)


class CategoricalDates(nn.Identity):
    """The calendar as it is, with month and weekday one-hot."""

    def __init__(self, shape: Shape) -> None:
        super().__init__()
        self.size = width(shape.calendar)


class LeadMap(nn.Module):
    """A linear map along time for each of some look-backs: each [B, L, C], to [B, H, count x C].

    Without it the decoder's tokens differ only by their dates, and it is slow to learn which lag each lead needs.
    """

    def __init__(self, shape: Shape, count: int) -> None:
        super().__init__()
        self.weight = nn.Parameter(torch.zeros(count, shape.horizon, shape.lookback))

    def forward(self, look_backs: list[Tensor]) -> Tensor:
        weights = _LEAD_GAIN * self.weight
        return torch.cat([weight @ each for weight, each in zip(weights, look_backs, strict=True)], dim=-1)


def sinusoids(periods: int, size: int) -> Tensor:
    """[periods, size]: the original transformer's positional encoding."""
    angles = torch.arange(periods)[:, None] / 10_000 ** (torch.arange(0, size, 2) / size)
    return torch.stack([angles.sin(), angles.cos()], dim=-1).flatten(1)[:, :size]
