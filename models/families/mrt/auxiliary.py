"""Tokens for time-varying known variables and for static ones."""

import torch
from torch import Tensor, nn

from .patching import patch_places


class KnownTokens(nn.Module):
    """Base tokenisation, mixing across variables, basis combination at each resolution, then compression.

    A number scales its variable's vector, and a one-hot category picks one. A missing value takes a vector of its
    own, and padding is zero. All four steps are linear, so time is reduced first and no token is ever built for
    each period and variable.
    """

    def __init__(self, widths: list[int], length: int, resolutions: tuple[int, ...], tokens: int, size: int) -> None:
        super().__init__()
        self.vectors = nn.Parameter(torch.randn(sum(widths), size))
        self.missing_vectors = nn.Parameter(torch.zeros(len(widths), size))
        self.mix = nn.Parameter(torch.full((len(widths),), len(widths) ** -0.5))
        places = [patch_places(length, parts) for parts in resolutions]
        self.bases = nn.Parameter(torch.cat([torch.randn(each.shape[1]) / each.shape[1] ** 0.5 for each in places]))
        """The resolutions' bases, end to end."""
        self.compress = nn.Linear(sum(resolutions), tokens)

        self.variable_of_column: Tensor
        self.basis_of_period: Tensor
        self.register_buffer(
            "variable_of_column", torch.arange(len(widths)).repeat_interleave(torch.tensor(widths)), persistent=False
        )
        self.register_buffer("basis_of_period", _basis_of_period(places, length), persistent=False)

    def forward(self, values: Tensor, missing: Tensor) -> Tensor:
        """Values [..., length, columns] and missing flags [..., length, variables] to [..., tokens, size]."""
        combine = torch.cat([self.bases.new_zeros(1), self.bases])[self.basis_of_period]
        over_time = self.compress.weight @ combine
        present = (over_time @ values) @ (self.mix[self.variable_of_column, None] * self.vectors)
        absent = (over_time @ missing.to(values.dtype)) @ (self.mix[:, None] * self.missing_vectors)
        return present + absent + self.compress.bias[:, None]


def _basis_of_period(places: list[Tensor], length: int) -> Tensor:
    """[patches, length]: which basis weight, counted from 1, a patch gives each period; 0 outside the patch."""
    tables, used = [], 0
    for patches in places:
        weights = (used + 1 + torch.arange(patches.shape[1])).expand_as(patches)
        tables.append(torch.zeros(len(patches), length + 1, dtype=torch.long).scatter(1, patches, weights)[:, 1:])
        used += patches.shape[1]
    return torch.cat(tables)


class StaticTokens(nn.Module):
    """Base tokens [..., variables, size], kept as they are if they are few and otherwise condensed."""

    def __init__(self, variables: int, most: int) -> None:
        super().__init__()
        self.count = min(variables, most)
        self.condense = nn.Linear(variables, most) if variables > most else None

    def forward(self, base: Tensor) -> Tensor:
        return base if self.condense is None else self.condense(base.mT).mT
