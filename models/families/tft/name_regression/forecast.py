"""The forecast that a name gives, and the gate between it and the rest of the network."""

import math

import torch
from torch import Tensor, nn
from torch.nn import functional

from shelfcast.models.inputs.batch import Batch, Shape
from shelfcast.models.layers.prediction import MEAN_SHARPNESS

from .model import Expected, NameRegression

_GAIN = 5.0
"""Lets these few general weights move faster than the learning rate would allow."""
_STARTING_GATE = (0.0, 1.0, 2.0, -1.0)
"""The gate's logit for each of the facts: a constant, how short the history is, having none, and the misfit."""
_SURPRISE = 0.25
"""A level far from the name's widens the prior, by this share of the squared gap."""
_LEAST_VARIANCE = 0.15**2
"""Of a series' log size: one store's share of a product is never certain."""


class NameForecast(nn.Module):
    """The name's shape, at a level that moves from the name's to the series' own as it sells."""

    def __init__(self, shape: Shape, size: int) -> None:
        super().__init__()
        self.shape, self.regression = shape, NameRegression(shape)
        self.embed = nn.Linear(shape.channels * len(self.regression.terms), size)
        self.forgetting = nn.Parameter(torch.zeros(1))
        self.from_facts = nn.Parameter(torch.zeros(3 * len(_STARTING_GATE)))
        self.from_state = nn.Linear(size, 2 * shape.channels, bias=False)
        nn.init.zeros_(self.from_state.weight)

    def forward(self, batch: Batch, expected: Expected, state: Tensor, outputs: Tensor) -> tuple[Tensor, Tensor]:
        """The network's outputs [B, H, C, outputs] drawn towards the name's, and by what share [B, H, C]."""
        shape, regression = self.shape, self.regression
        places = torch.arange(batch.categories.shape[1], device=state.device)
        sales = (expected.log_sales + regression.offsets[places, batch.categories].sum(dim=1)[:, None]).exp()
        past, ahead = sales.split([shape.lookback, shape.horizon], dim=1)
        unit, dispersion = regression.noise[0] / batch.scale, regression.noise[1]
        level, variance, facts = self._level(batch, past, unit, dispersion)

        own = _GAIN * facts @ self.from_facts.view(-1, 3)
        gate, spread, shift = own[:, None].unbind(-1)
        more_gate, more_spread = self.from_state(state).chunk(2, dim=-1)
        gate = (gate + more_gate + (facts * facts.new_tensor(_STARTING_GATE)).sum(dim=-1)[:, None]).sigmoid()
        mean = (ahead * (level[:, None] + shift / _GAIN).exp()).clamp(min=1e-6)
        variation = (unit[:, None] / mean + dispersion + variance[:, None]) * (spread + more_spread).clamp(-5, 5).exp()
        quantiles = mean[..., None] * _gamma_quantiles(variation, regression.normal_quantiles)
        named = torch.cat([quantiles.asinh(), _before_softplus(mean.asinh())[..., None]], dim=-1)

        levels, others = outputs.split([shape.levels, shape.outputs - shape.levels], dim=-1)
        if others.shape[-1] > 1:
            others = others + functional.pad(
                (gate * expected.elasticity[:, None])[..., None], (0, others.shape[-1] - 1)
            )
        return torch.cat([levels + gate[..., None] * (named - levels), others], dim=-1), gate

    def _level(self, batch: Batch, past: Tensor, unit: Tensor, dispersion: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """[B, C]: the log of the mean factor on the name's sales, and its variance. Then the facts, [B, C, 4]."""
        lookback, seen = self.shape.lookback, batch.past_observed
        ages = torch.arange(lookback - 1, -1, -1, device=past.device)[:, None] / lookback
        weights = (-ages * (_GAIN * self.forgetting).clamp(-4, 4).exp()).exp() * seen
        sold = batch.past_target.sinh().clamp(min=0)
        actual, usual = (weights * sold).sum(dim=1), (weights * past).sum(dim=1)
        least = torch.minimum(unit / 2, usual) + 1e-9
        gap = ((actual + least) / (usual + least)).log()
        information = 1 / (unit / (torch.maximum(actual, usual) + 1e-9) + dispersion / (weights.sum(dim=1) + 1e-9))
        variance = 1 / (information + 1 / (self.regression.noise[2] + _LEAST_VARIANCE + _SURPRISE * gap.square()))

        count, fitted = seen.sum(dim=1), past * gap.detach().exp()[:, None]
        squares = (sold - fitted).square() / (fitted * (unit[:, None] + dispersion * fitted) + 1e-9)
        misfit = (((squares.clamp(max=50) * seen).sum(dim=1) + 3) / (count + 3)).log()
        short = 1 - count.log1p() / math.log1p(lookback)
        facts = torch.stack([torch.ones_like(misfit), short, count == 0, misfit], dim=-1)
        return information * variance * gap + variance.clamp(max=2) / 2, variance, facts


def _gamma_quantiles(variation: Tensor, normal_quantiles: Tensor) -> Tensor:
    """Wilson and Hilferty's approximation, for a mean of 1 and these variances."""
    ninth = variation.clamp(max=20)[..., None] / 9
    return (1 - ninth + normal_quantiles * ninth.sqrt()).clamp(min=0) ** 3


def _before_softplus(mean: Tensor) -> Tensor:
    return mean + (-torch.expm1(-MEAN_SHARPNESS * mean)).log() / MEAN_SHARPNESS
