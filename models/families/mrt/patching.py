"""Splitting a sequence into parts at several resolutions, and putting a forecast together from such parts."""

import torch
from torch import Tensor, nn
from torch.nn import functional


def part_lengths(length: int, parts: int) -> list[int]:
    """Nearly equal lengths, the longer ones first."""
    base, longer = divmod(length, parts)
    return [base + (part < longer) for part in range(parts)]


def patch_places(length: int, parts: int) -> Tensor:
    """[parts, length // parts + 1]: each patch's positions, counted from 1. Zeros pad it on the left."""
    patches = torch.arange(1, length + 1).split(part_lengths(length, parts))
    return torch.stack([functional.pad(patch, (length // parts + 1 - len(patch), 0)) for patch in patches])


class Patcher(nn.Module):
    """One resolution's patches, with a shared projection: [..., length, features] to [..., parts, size]."""

    def __init__(self, length: int, parts: int, features: int, size: int) -> None:
        super().__init__()
        self.places: Tensor
        periods = patch_places(length, parts)
        places = periods[..., None] * features + torch.arange(features)
        self.register_buffer("places", places.flatten(), persistent=False)
        self.project = nn.Linear(periods.shape[1] * features, size, bias=False)

    def forward(self, values: Tensor) -> Tensor:
        padded = functional.pad(values, (0, 0, 1, 0)).flatten(-2)
        patches = padded.gather(-1, self.places.expand(*padded.shape[:-1], -1))  # far faster than indexing
        return self.project(patches.unflatten(-1, (-1, self.project.in_features)))


class MultipleResolutionPatching(nn.Module):
    """[..., length, features] to [..., sum(resolutions), size]. Padding gives zero tokens."""

    def __init__(self, length: int, resolutions: tuple[int, ...], features: int, size: int) -> None:
        super().__init__()
        self.patchers = nn.ModuleList(Patcher(length, parts, features, size) for parts in resolutions)

    def forward(self, values: Tensor) -> Tensor:
        return torch.cat([patcher(values) for patcher in self.patchers], dim=-2)


class ReverseSplitter(nn.Module):
    """[..., sum(resolutions), size] to [..., horizon, outputs]: each token gives its part, and resolutions add up."""

    def __init__(self, horizon: int, resolutions: tuple[int, ...], size: int, outputs: int) -> None:
        super().__init__()
        self.horizon, self.resolutions, self.outputs = horizon, list(resolutions), outputs
        self.projections = nn.ModuleList(
            nn.Linear(size, (horizon // parts + 1) * outputs, bias=False) for parts in resolutions
        )
        for weight in self.projections.parameters():
            nn.init.normal_(weight, std=0.002)

    def forward(self, tokens: Tensor) -> Tensor:
        groups = zip(self.projections, tokens.split(self.resolutions, dim=-2), strict=True)
        first, *rest = (self._joined(group, project.get_parameter("weight")) for project, group in groups)
        return sum(rest, first).unflatten(-1, (-1, self.outputs))

    def _joined(self, tokens: Tensor, weight: Tensor) -> Tensor:
        """One resolution's parts, end to end. The shorter ones leave out the projection's last period."""
        parts = tokens.shape[-2]
        longer, shorter = tokens.split([self.horizon % parts, parts - self.horizon % parts], dim=-2)
        pairs = ((longer, weight), (shorter, weight[: -self.outputs]))
        return torch.cat([functional.linear(each.contiguous(), own).flatten(-2) for each, own in pairs], dim=-1)
