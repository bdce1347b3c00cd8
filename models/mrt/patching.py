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
        return self.project(_pick(padded, self.places).unflatten(-1, (-1, self.project.in_features)))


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
        self.resolutions, self.outputs = list(resolutions), outputs
        self.projections = nn.ModuleList(
            nn.Linear(size, (horizon // parts + 1) * outputs, bias=False) for parts in resolutions
        )
        for weight in self.projections.parameters():
            nn.init.normal_(weight, std=0.002)
        self.kept: Tensor
        """[resolution, horizon x outputs]: the places, in what a resolution's tokens give, that are not spare."""
        kept = [_kept_places(horizon, parts, outputs) for parts in resolutions]
        self.register_buffer("kept", torch.stack(kept), persistent=False)

    def forward(self, tokens: Tensor) -> Tensor:
        groups = zip(self.projections, tokens.split(self.resolutions, dim=-2), self.kept, strict=True)
        first, *rest = (_pick(project(group.contiguous()).flatten(-2), kept) for project, group, kept in groups)
        return sum(rest, first).unflatten(-1, (-1, self.outputs))


def _kept_places(horizon: int, parts: int, outputs: int) -> Tensor:
    room = (horizon // parts + 1) * outputs
    lengths = enumerate(part_lengths(horizon, parts))
    return torch.cat([part * room + torch.arange(length * outputs) for part, length in lengths])


def _pick(values: Tensor, places: Tensor) -> Tensor:
    """`values[..., places]`, several times faster in both directions."""
    return values.gather(-1, places.expand(*values.shape[:-1], -1))
