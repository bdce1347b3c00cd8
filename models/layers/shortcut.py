"""The direct path from each future period's features to its outputs."""

import torch
from torch import Tensor, nn

from shelfcast.models.inputs.batch import Batch, Shape

from .anchor import Anchor
from .features import future_features, future_width, linear, static_features, static_width
from .levels import LEVEL_OF_SCALE


class Shortcut(nn.Module):
    """A direct path from each future period's own features to its outputs, [B, H, C, outputs], around an `Anchor`.

    No paper has it. With it a network uses seasonal values and promotions from its first steps, which matters when
    training lasts minutes.
    """

    def __init__(self, shape: Shape, size: int = 64) -> None:
        super().__init__()
        self.anchor = Anchor(shape)
        self.period = linear(future_width(shape), size)
        self.window = nn.Linear(static_width(shape) + shape.channels, size)
        self.leads = nn.Parameter(torch.zeros(shape.horizon, size))
        self.output = nn.Linear(size, shape.channels * (shape.outputs + self.anchor.size), bias=False)
        nn.init.zeros_(self.output.weight)

    def forward(self, batch: Batch, centre: Tensor | float = LEVEL_OF_SCALE, hidden: Tensor | None = None) -> Tensor:
        """`centre`, [B, 1, C], is the level that the rest of the network starts from, if not `starting_levels`.

        `hidden` is `states`, from a caller that has them already.
        """
        return self.anchor(batch, self.states(batch) if hidden is None else hidden, self.output, centre)

    def states(self, batch: Batch) -> Tensor:
        """[B, H, size]."""
        window = self.window(torch.cat([static_features(batch)[:, None], batch.past_target[:, -1:]], dim=-1))
        return (self.period(future_features(batch)) + window).add_(self.leads).relu_()
