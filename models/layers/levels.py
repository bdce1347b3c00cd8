"""Where the quantiles and the mean lie among a network's outputs, and what they start from."""

import math

import torch
from torch import Tensor

from shelfcast.models.inputs.batch import Shape

LEVEL_OF_SCALE = math.asinh(1)
"""What a period that sells the window's scale reads as."""
STARTING_MEAN = 0.86


def starting_levels(shape: Shape) -> Tensor:
    """[outputs]: a bias with which a network starts by forecasting its look-back's mean, with a modest spread."""
    bias = torch.zeros(shape.outputs)
    bias[: shape.levels - 1] = torch.linspace(0.5, 1.2, shape.levels - 1)
    bias[shape.levels - 1] = STARTING_MEAN
    return bias


def starting_spread(shape: Shape) -> Tensor:
    """[outputs]: `starting_levels` for a network that adds the window's own level back."""
    bias = starting_levels(shape)
    bias[: shape.levels] -= bias[shape.levels - 1].clone()
    return bias


def raise_levels(raw: Tensor, by: Tensor, shape: Shape) -> Tensor:
    """Add [B, H, C] to the quantiles and the mean among [B, H, C, outputs]."""
    return torch.addcmul(
        raw, by[..., None], (torch.arange(shape.outputs, device=raw.device) < shape.levels).to(raw.dtype)
    )
