"""Small pieces that several networks use."""

import torch
from torch import Tensor, nn

from .batch import Batch, Shape, width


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


class Shortcut(nn.Module):
    """A direct path from each future period's own features to its outputs, [B, H, C, outputs]. It starts at zero.

    No paper has it. With it a network uses seasonal values and promotions from its first steps, which matters when
    training lasts minutes.
    """

    def __init__(self, shape: Shape, size: int = 64) -> None:
        super().__init__()
        self.shape = shape
        self.period = nn.Linear(future_width(shape), size)
        self.window = nn.Linear(static_width(shape) + shape.channels, size)
        self.output = nn.Linear(size, shape.channels * shape.outputs, bias=False)
        nn.init.zeros_(self.output.weight)

    def forward(self, batch: Batch, centre: Tensor | None = None) -> Tensor:
        """`centre`, [B, 1, C], is what instance normalisation took off; by default the last period's sales."""
        centre = batch.past_target[:, -1:] if centre is None else centre
        window = self.window(torch.cat([static_features(batch)[:, None], centre], dim=-1))
        hidden = (self.period(future_features(batch)) + window).relu()
        return self.output(hidden).unflatten(-1, (self.shape.channels, self.shape.outputs))
