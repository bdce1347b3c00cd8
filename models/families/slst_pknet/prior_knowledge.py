"""Prior knowledge: attention from each period to forecast to the same time last season, and to fixed promotions."""

import torch
from torch import Tensor, nn

from shelfcast.models.inputs.batch import Shape

from .recall import AROUND, promotions


class PriorKnowledge(nn.Module):
    def __init__(self, promotions: int) -> None:
        super().__init__()
        self.importance = nn.Parameter(torch.ones(1 + promotions))
        self.position_gain = nn.Parameter(torch.tensor([0.1]))

    def forward(self, ahead: Tensor, recalled: Tensor, distance: Tensor, known: Tensor) -> Tensor:
        """The horizon's states [B, H, size], and the recalled periods' [B, R, size], to [B, H, size].

        `distance` and `known` are [B, R]. Each influence is a softmax over the period itself and three recalled ones.
        """
        horizon, size = ahead.shape[1:]
        leads = torch.arange(horizon, device=ahead.device)
        own = ahead + self.position_gain * position_encoding(leads, size)
        recalled = recalled + self.position_gain * position_encoding(distance, size)
        places = _places(leads, len(self.importance) - 1)
        scores = (own @ recalled.mT).masked_fill(~known[:, None], -torch.inf)
        scores = scores.gather(2, places.expand(len(own), -1, -1)).unflatten(-1, (-1, AROUND))
        itself = own.square().sum(dim=-1)[..., None, None].expand(-1, -1, scores.shape[2], 1)
        weights = torch.cat([itself, scores], dim=-1).softmax(dim=-1) * self.importance[:, None]
        by_period = weights.new_zeros(*own.shape[:2], recalled.shape[1]).scatter(
            2, places.expand(len(own), -1, -1), weights[..., 1:].flatten(2)
        )
        return weights[..., 0].sum(dim=-1, keepdim=True) * own + by_period @ recalled


class PromotionSales(nn.Module):
    """A term for the state of each period that has a promotion: a linear map of the sales around its last date.

    The attention reads those sales only through two convolutions and two LSTMs, and must also learn when to.
    """

    def __init__(self, shape: Shape, size: int) -> None:
        super().__init__()
        self.horizon, self._columns = shape.horizon, [event.start for event in promotions(shape)]
        self.weight = nn.Parameter(torch.zeros(len(self._columns) * AROUND * shape.channels, size))

    def forward(self, calendar: Tensor, sales: Tensor) -> Tensor:
        """`Batch.calendar`, and `Series.sales`, which end with the promotions' periods, to [B, H, size]."""
        count = len(self._columns)
        marked = calendar[:, -self.horizon :, self._columns] > 0
        last_time = sales[:, -AROUND * count :].reshape(len(sales), 1, count, -1)
        return (marked[..., None] * last_time).flatten(2) @ self.weight


def _places(leads: Tensor, events: int) -> Tensor:
    """[H, 3 + 3 events]: the recalled periods that each lead reads."""
    season = leads[:, None] + torch.arange(AROUND, device=leads.device)
    promoted = len(leads) + AROUND - 1 + torch.arange(AROUND * events, device=leads.device)
    return torch.cat([season, promoted.expand(len(leads), -1)], dim=1)


def position_encoding(positions: Tensor, size: int) -> Tensor:
    """Sines and cosines of falling frequency: [...] to [..., size]."""
    axes = torch.arange(size, device=positions.device)
    return (positions[..., None] * 1e-4 ** (2 * (axes // 2) / size) + torch.pi / 2 * (axes % 2)).sin()
