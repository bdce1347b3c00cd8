"""A batch's categories, future periods and static numbers, as a first layer reads them."""

import warnings

import torch
from torch import Tensor, nn

from shelfcast.models.inputs.batch import Batch, Shape, width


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
