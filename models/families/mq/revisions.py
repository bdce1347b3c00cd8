"""Passes the shortcut's forecast through the decoder's self-attention, which it would otherwise bypass."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from shelfcast.data.panel.windows import Windows
from shelfcast.models.inputs.batch import Batch, Shape, Tensors
from shelfcast.models.inputs.dataset import WindowDataset
from shelfcast.models.layers.levels import log_mean, scale_levels, starting_levels
from shelfcast.models.layers.shortcut import Shortcut

_GAIN = 4.0
"""Lets the weight move faster than the learning rate would allow."""
_PREFIX = "earlier_"


@dataclass(frozen=True)
class EarlierOrigins(Tensors):
    """What the shortcut reads at the `span` origins before each run: each is [R, span, ...], as in a `Batch`."""

    earlier_scale: Tensor
    earlier_past_target: Tensor
    earlier_past_observed: Tensor
    earlier_known: Tensor
    earlier_known_missing: Tensor
    earlier_calendar: Tensor
    earlier_seasonal: Tensor
    earlier_seasonal_observed: Tensor
    earlier_summary: Tensor
    earlier_static_numbers: Tensor

    @classmethod
    def read(cls, dataset: WindowDataset, firsts: Windows, span: int) -> "EarlierOrigins":
        """An origin with no history is blank, and gets no attention."""
        at, back = dataset.history.locate(firsts), np.arange(span, 0, -1)
        ticks = dataset.panel.timeline.ticks.take(at.slot[:, None] - back, mode="clip").ravel()
        windows = replace(firsts[np.repeat(np.arange(len(firsts)), span)], tick=ticks)
        if windows.cold is not None:
            age = np.zeros(len(firsts), dtype=np.int64) if firsts.age is None else firsts.age
            windows = replace(windows, age=(age[:, None] - back).ravel())
        batch, blank = dataset.inputs(windows, 1), torch.from_numpy(at.row[:, None] - back <= at.start[:, None])
        parts = {field.name: getattr(batch, field.name.removeprefix(_PREFIX)) for field in fields(cls)}
        for name, part in parts.items():
            parts[name] = part.unflatten(0, blank.shape)
            parts[name][blank] = name == "earlier_scale"
        return cls(**parts)


def with_earlier(batch: Batch) -> Batch:
    """The shortcut's inputs for `span + F` origins of each run. The other fields are not extended."""
    joined: dict[str, Any] = {}
    for field in fields(EarlierOrigins):
        earlier, name = getattr(batch, field.name), field.name.removeprefix(_PREFIX)
        joined[name] = torch.cat([earlier, getattr(batch, name).unflatten(0, (len(earlier), -1))], dim=1).flatten(0, 1)
    return replace(batch, **joined)


class Revisions(nn.Module):
    """Draws the shortcut's forecast of a period towards those that it made from earlier origins."""

    def __init__(self, shape: Shape) -> None:
        super().__init__()
        self.shape, self.strength = shape, nn.Parameter(torch.zeros(1))
        self.start: Tensor
        self.register_buffer("start", starting_levels(shape), persistent=False)

    def forward(self, shortcut: Shortcut, batch: Batch, weights: Tensor) -> Tensor:
        """The self-attention's weights are [R, F, H, span + 1], oldest origin first. The result is the shortcut's."""
        (runs, forks, horizon, origins), shape = weights.shape, self.shape
        whole, start = with_earlier(batch), self.start
        raw = (shortcut(whole) + start).unflatten(0, (runs, -1))
        made = log_mean(raw, shape) + whole.scale.log().view(runs, -1, 1, shape.channels)
        now, shift = made[:, -forks:], torch.zeros_like(made[:, -forks:])
        for back in range(1, min(origins, horizon)):
            earlier = made[:, origins - 1 - back : -back, back:]
            pull = weights[:, :, :-back, -1 - back, None] * (earlier - now[:, :, :-back])
            shift = shift + functional.pad(pull, (0, 0, 0, back))
        shift = (_GAIN * self.strength).sigmoid() * shift
        return scale_levels(raw[:, -forks:].flatten(0, 1), shift.flatten(0, 1), shape) - start
