"""The weighted mean of simple forecasts that networks and trees start from."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from shelfcast.models.inputs.batch import Batch, Shape

from .levels import LEVEL_OF_SCALE

_MEANS = ("latest_mean", "short_mean", "long_mean", "longest_mean", "all_mean")
_PRIOR_GAIN = 10.0
"""Lets the anchor's few general weights move faster than the learning rate would allow."""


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
