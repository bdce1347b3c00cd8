"""A plain LSTM baseline: it reads past sales and the time, then gives the whole horizon at once."""

import torch
from pydantic import PositiveFloat, PositiveInt
from torch import Tensor, nn

from shelfcast.models.inputs.batch import Batch, Reads, Shape
from shelfcast.models.layers.levels import starting_levels
from shelfcast.models.layers.network import Network, NetworkOptions


class LSTMOptions(NetworkOptions):
    batch_size: PositiveInt = 256
    learning_rate: PositiveFloat = 1e-2
    width: PositiveInt = 32
    """The LSTM's state size."""


class LSTM(Network):
    Options = LSTMOptions
    reads = Reads.CALENDAR

    def __init__(self, shape: Shape, options: LSTMOptions) -> None:
        super().__init__(shape, options)
        calendar = {variable.name: range(variable.start, variable.stop) for variable in shape.calendar}
        cycles = ("time_of_week", "time_of_day") if "time_of_week" in calendar else ("time_of_year",)
        self._time = [column for name in cycles for column in calendar.get(name, ())]
        self.lstm = nn.LSTM(2 * shape.channels + len(self._time), options.width, batch_first=True)
        self.output = nn.Linear(options.width, shape.horizon * shape.channels * shape.outputs)
        with torch.no_grad():
            self.output.weight.mul_(0.1)
            self.output.bias.copy_(starting_levels(shape).repeat(shape.horizon * shape.channels))

    def forward(self, batch: Batch) -> Tensor:
        shape = self.shape
        time = batch.calendar[:, : shape.lookback, self._time]
        states, _ = self.lstm(torch.cat([batch.past_target, ~batch.past_observed, time], dim=-1))
        return self.output(states[:, -1]).unflatten(-1, (shape.horizon, shape.channels, shape.outputs))
