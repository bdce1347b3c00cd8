"""Position encodings from event indicators, and the encoder of the past. No convolution pads its input."""

import torch
from torch import Tensor, nn

from shelfcast.models.inputs.batch import Shape
from shelfcast.models.inputs.named_events import CODES
from shelfcast.models.layers.features import CategoryEmbeddings

from .options import MQTransformerOptions
from .runs import ForkedBatch, dates_width, events_width, history_width

_REACH_UNDER_ATTENTION = 16
"""Periods that a state needs to sum up, when the decoder attends over the states of the whole look-back."""


def doubling_dilations(periods: int) -> tuple[int, ...]:
    """1, 2, 4 and so on, the last cut short so that a causal stack sees exactly this many periods."""
    return tuple(min(2**layer, periods - 2**layer) for layer in range((periods - 1).bit_length()))


class DilatedStack(nn.Module):
    """Residual convolutions, [R, T, inputs] to [R, T - span, size]. Causal ones have two taps; the others, three."""

    def __init__(self, inputs: int, size: int, dilations: tuple[int, ...], dropout: float, causal: bool) -> None:
        super().__init__()
        self.dilations, self.taps = dilations, 2 if causal else 3
        self.span = (self.taps - 1) * sum(dilations)
        self.project = nn.Linear(inputs, size)
        self.layers = nn.ModuleList(nn.Linear(self.taps * size, size) for _ in dilations)
        self.dropout = nn.Dropout(dropout)

    def forward(self, values: Tensor, embedded: Tensor | float = 0.0) -> Tensor:
        hidden = self.project(values) + embedded
        for layer, dilation in zip(self.layers, self.dilations, strict=True):
            length = hidden.shape[1] - (self.taps - 1) * dilation
            taps = [hidden.narrow(1, tap * dilation, length) for tap in range(self.taps)]
            hidden = taps[1] + self.dropout(layer(torch.cat(taps, dim=-1)).relu())
        return hidden


class PlainPositions(nn.Module):
    """MQ-CNN's positions, [R, P + H, size]: the calendar, with its nearness to holidays, and the known columns."""

    margin = 0

    def __init__(self, shape: Shape) -> None:
        super().__init__()
        self.size = dates_width(shape) + events_width(shape)

    def forward(self, runs: ForkedBatch) -> Tensor:
        return torch.cat([runs.dates[runs.dates_index], runs.events], dim=-1)


class LearnedPositions(nn.Module):
    """[R, P + H, size]: a global encoding that looks both ways along the calendar, and a local one for each period."""

    def __init__(self, shape: Shape, options: MQTransformerOptions) -> None:
        super().__init__()
        half = options.width // 2
        self.size, self.margin = 2 * half, sum(options.position_dilations)
        self.shared = DilatedStack(dates_width(shape), half, options.position_dilations, options.dropout, causal=False)
        self.local = nn.Linear(events_width(shape), half)
        self.names = nn.Embedding(CODES, half, padding_idx=0) if options.raw_events else None
        self.read: Tensor
        self.register_buffer("read", _raw_columns(shape) | (not options.raw_events), persistent=False)
        if self.names:
            nn.init.zeros_(self.names.weight)

    def forward(self, runs: ForkedBatch) -> Tensor:
        named = self.names(runs.event_codes) if self.names else 0.0
        shared = self.shared(runs.dates * self.read, named).index_select(0, runs.dates_index)
        return torch.cat([shared, self.local(runs.events).relu()], dim=-1)


def _raw_columns(shape: Shape) -> Tensor:
    """[dates_width], bool: all but the columns that tell how near an event is."""
    raw = torch.ones(dates_width(shape), dtype=torch.bool)
    for variable in shape.calendar:
        if variable.indicator:
            raw[variable.columns] = False
            raw[variable.stop - 1 if variable.name == "christmas" else variable.start] = True
    return raw


class PastEncoder(nn.Module):
    """A state for each period that has `span` periods before it, [R, P - span, size]: temporal, then static."""

    def __init__(self, shape: Shape, options: MQTransformerOptions, positions: int) -> None:
        super().__init__()
        reach = min(shape.lookback, _REACH_UNDER_ATTENTION) if options.horizon_attention else shape.lookback
        inputs, dilations = history_width(shape) + positions, options.dilations or doubling_dilations(reach)
        self.temporal = DilatedStack(inputs, options.width, dilations, options.dropout, causal=True)
        self.categories = CategoryEmbeddings(shape, options.width)
        self.static = nn.Linear(len(shape.categories) * options.width + len(shape.static_numbers), options.width)
        self.size, self.span = 2 * options.width, self.temporal.span

    def forward(self, runs: ForkedBatch, positions: Tensor) -> Tensor:
        """`positions` are those of the past periods."""
        temporal = self.temporal(torch.cat([runs.history, positions], dim=-1))
        codes, numbers = runs.categories[:: runs.forks], runs.static_numbers[:: runs.forks]
        static = self.static(torch.cat([self.categories(codes).flatten(1), numbers], dim=-1)).relu()
        return torch.cat([temporal, static[:, None].expand_as(temporal)], dim=-1)
