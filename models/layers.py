"""Small pieces that several networks use."""

import math

import torch
from torch import Tensor, nn

from .batch import Batch, Shape, width

LEVEL_OF_SCALE = math.asinh(1)
"""What a period that sells the window's scale reads as."""
_MEANS = ("latest_mean", "short_mean", "long_mean", "all_mean")
_PRIOR_GAIN = 10.0
"""Lets the anchor's few general weights move faster than the learning rate would allow."""


class CategoryEmbeddings(nn.Module):
    """One vector for each static category: [B, categories] to [B, categories, size]. All start near the unknown one."""

    def __init__(self, shape: Shape, size: int) -> None:
        super().__init__()
        self.size = size
        self.tables = nn.ModuleList(nn.Embedding(codes, size) for codes in shape.categories.values())
        for parameter in self.tables.parameters():
            nn.init.normal_(parameter, std=0.02)

    def forward(self, codes: Tensor) -> Tensor:
        vectors = [table(column) for table, column in zip(self.tables, codes.unbind(1), strict=True)]
        return torch.stack(vectors, dim=1) if vectors else torch.zeros(len(codes), 0, self.size, device=codes.device)


def future_width(shape: Shape) -> int:
    return width(shape.known) + len(shape.known) + width(shape.calendar) + 2 * shape.channels * len(shape.seasonal)


def future_features(batch: Batch) -> Tensor:
    """[B, H, future_width]: all that is known about each period to forecast, side by side."""
    horizon = batch.seasonal.shape[1]
    ahead = (part[:, -horizon:] for part in (batch.known, batch.known_missing, batch.calendar))
    return torch.cat([*ahead, batch.seasonal.flatten(2), batch.seasonal_observed.flatten(2)], dim=-1)


def static_width(shape: Shape) -> int:
    return shape.channels * len(shape.summary) + len(shape.static_numbers)


def static_features(batch: Batch) -> Tensor:
    """[B, static_width]: the numbers that describe a window as a whole."""
    return torch.cat([batch.summary.flatten(1), batch.static_numbers], dim=-1)


def starting_levels(shape: Shape) -> Tensor:
    """[outputs]: a bias with which a network starts by forecasting its look-back's mean, with a modest spread."""
    bias = torch.zeros(shape.outputs)
    bias[: shape.levels - 1] = torch.linspace(0.5, 1.2, shape.levels - 1)
    bias[shape.levels - 1] = 0.86
    return bias


def starting_spread(shape: Shape) -> Tensor:
    """[outputs]: `starting_levels` for a network that adds the window's own level back."""
    bias = starting_levels(shape)
    bias[: shape.levels] -= bias[shape.levels - 1].clone()
    return bias


class Anchor(nn.Module):
    """A weighted mean of simple forecasts: seasonal values, recent means and the last value.

    A network that weighs these, and leaves out those that a window lacks, has a fair forecast within a few dozen steps
    and follows a peak that it has seen only once.
    """

    def __init__(self, shape: Shape) -> None:
        super().__init__()
        self._means = [place for place, name in enumerate(shape.summary) if name in _MEANS]
        self.size = len(shape.seasonal) + len(self._means) + 2
        self.prior = nn.Parameter(torch.zeros(self.size))

    def forward(self, batch: Batch, preference: Tensor) -> Tensor:
        """Logits [B, H, C, size] to levels [B, H, C], in the units of `Batch.past_target`."""
        return self.weigh(*self.candidates(batch), preference)

    def candidates(self, batch: Batch) -> tuple[Tensor, Tensor]:
        """The simple forecasts [B, H, C, size], and which of them each period has."""
        means = (batch.summary[..., self._means].sinh() + 1).asinh()
        last, seen = batch.past_target[:, -1, :, None], batch.past_observed[:, -1, :, None]
        levels = torch.cat([means, torch.full_like(last, LEVEL_OF_SCALE), last], dim=-1)
        offered = torch.cat([torch.ones_like(levels[..., 1:], dtype=torch.bool), seen], dim=-1)
        ahead = (-1, batch.seasonal.shape[1], -1, -1)
        return (
            torch.cat([batch.seasonal, levels[:, None].expand(ahead)], dim=-1),
            torch.cat([batch.seasonal_observed, offered[:, None].expand(ahead)], dim=-1),
        )

    def weigh(self, values: Tensor, offered: Tensor, preference: Tensor | float = 0.0) -> Tensor:
        weights = (preference + _PRIOR_GAIN * self.prior).clamp(-15, 15).exp() * offered
        return (weights * values).sum(dim=-1) / weights.sum(dim=-1)


def raise_levels(raw: Tensor, by: Tensor, shape: Shape) -> Tensor:
    """Add [B, H, C] to the quantiles and the mean among [B, H, C, outputs]."""
    return torch.addcmul(
        raw, by[..., None], (torch.arange(shape.outputs, device=raw.device) < shape.levels).to(raw.dtype)
    )


class Shortcut(nn.Module):
    """A direct path from each future period's own features to its outputs, [B, H, C, outputs], around an `Anchor`.

    No paper has it. With it a network uses seasonal values and promotions from its first steps, which matters when
    training lasts minutes.
    """

    def __init__(self, shape: Shape, size: int = 64) -> None:
        super().__init__()
        self.shape, self.anchor = shape, Anchor(shape)
        self.period = nn.Linear(future_width(shape), size)
        self.window = nn.Linear(static_width(shape) + shape.channels, size)
        self.leads = nn.Parameter(torch.zeros(shape.horizon, size))
        self.output = nn.Linear(size, shape.channels * (shape.outputs + self.anchor.size), bias=False)
        nn.init.zeros_(self.output.weight)

    def forward(self, batch: Batch, centre: Tensor | None = None) -> Tensor:
        """`centre`, [B, 1, C], is the level that the rest of the network starts from, if not `starting_levels`."""
        shape = self.shape
        window = self.window(torch.cat([static_features(batch)[:, None], batch.past_target[:, -1:]], dim=-1))
        hidden = (self.period(future_features(batch)) + window + self.leads).relu()
        raw, preference = (
            self.output(hidden).unflatten(-1, (shape.channels, -1)).split([shape.outputs, self.anchor.size], -1)
        )
        return raise_levels(raw, self.anchor(batch, preference) - (LEVEL_OF_SCALE if centre is None else centre), shape)
