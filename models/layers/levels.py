"""Where the quantiles and the mean lie among a network's outputs, and what they start from."""

import math

import torch
from torch import Tensor
from torch.nn import functional

from shelfcast.models.inputs.batch import Shape

LEVEL_OF_SCALE = math.asinh(1)
"""What a period that sells the window's scale reads as."""
STARTING_MEAN = 0.86
MEAN_SHARPNESS = 3.0
_LARGEST_OUTPUT = 12.0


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


def _mean_of(raw: Tensor, shape: Shape) -> Tensor:
    """[B, H, C]: the mean that outputs stand for, as a multiple of the window's scale."""
    return functional.softplus(bounded(raw[..., shape.levels - 1].float()), beta=MEAN_SHARPNESS).sinh()


def log_mean(raw: Tensor, shape: Shape) -> Tensor:
    return (_mean_of(raw, shape) + 1e-3).log()


def scale_levels(raw: Tensor, log_factor: Tensor, shape: Shape, log_width: Tensor | None = None) -> Tensor:
    """Multiply the sales that outputs stand for by a factor, and their range by another. Both are [B, H, C]."""
    factor = log_factor.float().exp()
    quantiles = (bounded(raw[..., : shape.levels - 1].float()).sinh() * factor[..., None]).asinh()
    mean = (_mean_of(raw, shape) * factor).asinh().clamp(min=1e-6)[..., None]
    if log_width is not None:
        quantiles = mean + (quantiles - mean) * log_width.exp()[..., None]
    before_softplus = mean + (-torch.expm1(-MEAN_SHARPNESS * mean)).log() / MEAN_SHARPNESS
    return torch.cat([quantiles, before_softplus, raw[..., shape.levels :]], dim=-1).to(raw.dtype)


def bounded(raw: Tensor) -> Tensor:
    """A clamp, with a cheaper gradient."""
    return functional.hardtanh(raw, -_LARGEST_OUTPUT, _LARGEST_OUTPUT)
