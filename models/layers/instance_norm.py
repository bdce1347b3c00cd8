"""Reversible normalisation of each window by its own past."""

from dataclasses import dataclass
from typing import Literal

import torch
from torch import Tensor, nn

from shelfcast.models.inputs.batch import Shape

Centring = Literal["last", "mean", "none"]
_SMALLEST_VARIANCE = 0.01


@dataclass(frozen=True)
class Instance:
    centre: Tensor
    spread: Tensor
    """Each [B, 1, C]."""


class InstanceNorm(nn.Module):
    """Subtracts the last known value or the mean. With `standardise`, also divides by the spread and learns a bias."""

    def __init__(self, shape: Shape, centre: Centring, standardise: bool) -> None:
        super().__init__()
        self.centre, self.levels = centre, shape.levels
        self.bias = nn.Parameter(torch.zeros(shape.channels)) if standardise else None

    def forward(self, past: Tensor, observed: Tensor) -> tuple[Tensor, Instance]:
        """[B, L, C], with unknown and padded values left at zero."""
        count = observed.sum(dim=1, keepdim=True).clamp(min=1)
        mean = (past * observed).sum(dim=1, keepdim=True) / count
        if self.centre == "last":
            last = (observed * torch.arange(past.shape[1], device=past.device)[:, None]).argmax(dim=1, keepdim=True)
            centre = (past * observed).gather(1, last)
        else:
            centre = mean if self.centre == "mean" else torch.zeros_like(mean)
        if self.bias is None:
            return (past - centre) * observed, Instance(centre, torch.ones_like(centre))
        spread = ((((past - mean) * observed) ** 2).sum(dim=1, keepdim=True) / count + _SMALLEST_VARIANCE).sqrt()
        return ((past - centre) / spread + self.bias) * observed, Instance(centre, spread)

    def reverse(self, raw: Tensor, instance: Instance) -> Tensor:
        """Bring the levels among [B, H, C, outputs] back to the units of the past."""
        levels = raw[..., : self.levels] if self.bias is None else raw[..., : self.levels] - self.bias[:, None]
        levels = levels * instance.spread[..., None] + instance.centre[..., None]
        return torch.cat([levels, raw[..., self.levels :]], dim=-1)
