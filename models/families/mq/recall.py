"""Horizon-specific attention's direct route: from the sales of like periods to the level of the forecast."""

import torch
from torch import Tensor, nn

from shelfcast.models.inputs.batch import Shape
from shelfcast.models.inputs.long_past.like_periods import FACTS, LEVELS, LikePeriods
from shelfcast.models.layers.levels import log_mean, scale_levels

_GAIN = 12.0
"""Lets these few weights move faster than the learning rate would allow."""


class LikePeriodsGate(nn.Module):
    """Moves a forecast towards what like periods sold: half of the way at first, and most of it for a large lift."""

    def __init__(self, shape: Shape) -> None:
        super().__init__()
        self.shape = shape
        self.gate, self.levels = nn.Parameter(torch.zeros(FACTS + 1)), nn.Parameter(torch.zeros(LEVELS))
        self.latest, self.width = nn.Parameter(torch.zeros(1)), nn.Parameter(torch.zeros(FACTS))

    def share(self, like: LikePeriods) -> Tensor:
        """[B, H, C]: how far it moves."""
        learned = _GAIN * (like.like_facts @ self.gate[1:] + self.gate[0])
        return like.like_trust * (learned + 2 * like.like_facts[..., 1]).sigmoid()

    def forward(self, raw: Tensor, like: LikePeriods) -> Tensor:
        recalled = like.like_sales @ (_GAIN * self.levels).softmax(dim=0)
        recalled = recalled + (_GAIN * self.latest - 0.5).sigmoid() * like.like_latest
        width = (_GAIN / 3 * like.like_facts @ self.width).clamp(-2, 2)
        return scale_levels(raw, self.share(like) * (recalled - log_mean(raw, self.shape)), self.shape, width)
