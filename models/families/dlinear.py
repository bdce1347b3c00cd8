"""DLinear (Zeng et al., 2023): one linear map for a series' trend, and one for the rest."""

import torch
from pydantic import PositiveFloat, PositiveInt
from torch import Tensor, nn
from torch.nn import functional

from shelfcast.models.inputs.batch import Batch, Reads, Shape
from shelfcast.models.layers.levels import LEVEL_OF_SCALE, starting_levels
from shelfcast.models.layers.network import Network, NetworkOptions


class DLinearOptions(NetworkOptions):
    batch_size: PositiveInt = 256
    learning_rate: PositiveFloat = 3e-3
    kernel: PositiveInt = 25
    """The periods in the moving average that gives the trend."""


class DLinear(Network):
    Options = DLinearOptions
    reads = Reads.SALES_ALONE

    def __init__(self, shape: Shape, options: DLinearOptions) -> None:
        super().__init__(shape, options)
        self.average: Tensor
        self.register_buffer("average", moving_average(shape.lookback, options.kernel), persistent=False)
        self.trend, self.remainder = (
            nn.Parameter(torch.zeros(shape.lookback, shape.horizon * shape.outputs)) for _ in range(2)
        )
        self.bias = nn.Parameter(starting_levels(shape).repeat(shape.channels, shape.horizon).flatten())

    def forward(self, batch: Batch) -> Tensor:
        past = ((batch.past_target - LEVEL_OF_SCALE) * batch.past_observed).mT
        weights = torch.addmm(self.remainder, self.average, self.trend - self.remainder)  # both maps, as one matrix
        raw = (past.flatten(0, 1) @ weights).view(len(past), -1) + self.bias
        return raw.view(len(past), self.shape.channels, self.shape.horizon, -1).transpose(1, 2)


def moving_average(length: int, kernel: int) -> Tensor:
    """The matrix that takes a row of values to its centred moving average, with the end values repeated."""
    padded = functional.pad(torch.eye(length)[None], ((kernel - 1) // 2, kernel // 2), mode="replicate")
    return functional.avg_pool1d(padded, kernel, stride=1)[0]
