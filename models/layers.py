"""Small pieces that several networks use."""

import math
import warnings

import torch
from torch import Tensor, nn
from torch.nn import functional

from .batch import Batch, Shape, width

LEVEL_OF_SCALE = math.asinh(1)
"""What a period that sells the window's scale reads as."""
_MEANS = ("latest_mean", "short_mean", "long_mean", "all_mean")
_PRIOR_GAIN = 10.0
"""Lets the anchor's few general weights move faster than the learning rate would allow."""


def linear(inputs: int, outputs: int) -> nn.Linear:
    """A linear layer that may have no inputs, as where nothing is known ahead. It is then its bias."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Initializing zero-element tensors")
        return nn.Linear(inputs, outputs)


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
        self.shape = shape
        self._means = [place for place, name in enumerate(shape.summary) if name in _MEANS]
        self.size = len(shape.seasonal) + len(self._means) + 2
        self.prior = nn.Parameter(torch.zeros(self.size))

    def candidates(self, batch: Batch) -> tuple[Tensor, Tensor]:
        """The simple forecasts [B, H, C, size], and which of them each period has. Each lies on its own in memory."""
        means = (batch.summary.movedim(-1, 0)[self._means].sinh() + 1).asinh()
        last, seen = batch.past_target[None, :, -1], batch.past_observed[None, :, -1]
        levels = torch.cat([means, torch.full_like(last, LEVEL_OF_SCALE), last])
        offered = torch.cat([torch.ones_like(levels[1:], dtype=torch.bool), seen])

        def joined(by_period: Tensor, by_window: Tensor) -> Tensor:
            repeated = by_window[:, :, None].expand(-1, *by_period.shape[:-1])
            return torch.cat([by_period.movedim(-1, 0), repeated]).movedim(0, -1)

        return joined(batch.seasonal, levels), joined(batch.seasonal_observed, offered)

    def weigh(self, values: Tensor, offered: Tensor, preference: Tensor | float = 0.0) -> Tensor:
        weights = functional.hardtanh(preference + _PRIOR_GAIN * self.prior, -15, 15).exp() * offered
        return (values * weights).sum(dim=-1) / weights.sum(dim=-1)

    def forward(self, batch: Batch, hidden: Tensor, layer: nn.Linear, centre: Tensor | float = 0.0) -> Tensor:
        """[B, H, C, outputs] around the anchor less `centre`, from each period's state [B, H, its size].

        For each target, `layer` gives the outputs and then the anchor's logits. They are computed as rows, since
        arithmetic along a short last axis is not vectorised.
        """
        shape, columns = self.shape, hidden.flatten(0, 1).T
        weight = layer.weight.unflatten(0, (shape.channels, -1)).transpose(0, 1).flatten(0, 1)
        bias = None if layer.bias is None else layer.bias.view(shape.channels, -1).T.reshape(-1, 1)
        rows = weight @ columns if bias is None else torch.addmm(bias, weight, columns)
        by_output = rows.view(-1, shape.channels, *hidden.shape[:2]).movedim(1, -1)
        levels, others, preference = by_output.split([shape.levels, shape.outputs - shape.levels, self.size])
        anchor = self.weigh(*self.candidates(batch), preference.movedim(0, -1))
        return torch.cat([levels + (anchor - centre), others]).movedim(0, -1)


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
        self.anchor = Anchor(shape)
        self.period = linear(future_width(shape), size)
        self.window = nn.Linear(static_width(shape) + shape.channels, size)
        self.leads = nn.Parameter(torch.zeros(shape.horizon, size))
        self.output = nn.Linear(size, shape.channels * (shape.outputs + self.anchor.size), bias=False)
        nn.init.zeros_(self.output.weight)

    def forward(self, batch: Batch, centre: Tensor | float = LEVEL_OF_SCALE, future: Tensor | None = None) -> Tensor:
        """`centre`, [B, 1, C], is the level that the rest of the network starts from, if not `starting_levels`.

        `future` is `future_features`, from a caller that has them already.
        """
        window = self.window(torch.cat([static_features(batch)[:, None], batch.past_target[:, -1:]], dim=-1))
        hidden = self.period(future_features(batch) if future is None else future) + window
        return self.anchor(batch, hidden.add_(self.leads).relu_(), self.output, centre)
