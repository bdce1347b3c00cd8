"""Prior knowledge by name: each holiday or promotion ahead recalls the last occurrence of that same one."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor, nn

from shelfcast.config import Config
from shelfcast.data.panel.windows import Windows
from shelfcast.data.time.timeline import Ints
from shelfcast.models.inputs.batch import Shape, Tensors
from shelfcast.models.inputs.dataset import WindowDataset
from shelfcast.models.inputs.history import Cursor
from shelfcast.models.inputs.long_past.drivers import LongPast
from shelfcast.models.inputs.named_events import NONE
from shelfcast.models.layers.levels import log_mean, scale_levels

_YEARS_RECALLED = 2.25
"""So a feast that moves, and a promotion that skipped a year, are in reach."""
_BEYOND_CHANCE = 3.0
"""The lift, in standard deviations, that gets half of the trust."""
_GAIN = 4.0
"""Lets the weight move faster than the learning rate would allow."""
_PERIODS_AT_ONCE = 1 << 19
"""Each period of an event reads a look-back of its own, which for hours is gigabytes in a whole batch."""


@dataclass(frozen=True)
class LastTime(Tensors):
    repeat_sales: Tensor
    """[B, H, C]: the log of the sales, over the scale, that the same lift would give on today's level and weekday."""
    repeat_trust: Tensor
    """[B, H, C]: from 0 to 1 as that lift goes beyond chance; 0 in a period with no event to recall."""


def ticks_back(config: Config) -> int:
    return round(_YEARS_RECALLED * config.period.per_year)


def last_slots(dataset: WindowDataset, at: Cursor) -> Ints:
    """[B, H]: where the event of each period last fell before the origin; negative if nowhere in reach, or closed."""
    ticks, events = dataset.ticks(at), dataset.named_events
    last = events.before(ticks)
    while (ahead := last >= ticks[:, :1]).any():
        last[ahead] = events.before(last[ahead])
    last[last < ticks[:, :1] - ticks_back(dataset.config)] = NONE
    return dataset.panel.timeline.slot_at(dataset.panel.schedule[at.series, None], last)


@torch.no_grad()
def recall_last_time(dataset: WindowDataset, windows: Windows, periods: int) -> LastTime:
    """Sales are ordinary ones, so it finds only the lift that the events' effects have left in them."""
    at, shape = dataset.history.locate(windows), dataset.shape
    slots = last_slots(dataset, at)
    rows = slots + (at.row - at.slot)[:, None]
    rows *= (slots >= 0) & (rows >= at.start[:, None]) & (rows < at.known[:, None])
    sales, trust = torch.zeros(2, len(windows), shape.horizon, shape.channels)
    recalling, step = np.flatnonzero(rows.any(axis=1)), max(1, _PERIODS_AT_ONCE // (shape.horizon * shape.lookback))
    with torch.autocast("cpu", enabled=False):
        for some in (recalling[start : start + step] for start in range(0, len(recalling), step)):
            sales[some], trust[some] = _repeat(dataset, at[some], rows[some], periods)
    return LastTime(sales, trust)


def _repeat(dataset: WindowDataset, at: Cursor, rows: Ints, periods: int) -> tuple[Tensor, Tensor]:
    """For the recalled rows [B, H]. Each is measured against the ordinary periods that led up to it."""
    (count, horizon), lookback = rows.shape, dataset.shape.lookback
    now = _without_events(dataset, at, dataset.history.rows_with_plan(at, periods), periods)
    effects = now.effects()
    recency = 0.5 ** (torch.arange(periods - 1, -1, -1) / max(lookback / 2, 1))
    usual = now.at_level(now.explained(effects), recency[None] + 1e-6)[:, :, 0].mT

    window, lead = rows.nonzero()
    stretch = rows[window, lead, None] + np.arange(-lookback, 1)
    own = at[window]
    stretch *= (stretch >= own.start[:, None]) & (stretch < own.known[:, None])
    then = _without_events(dataset, own, stretch, lookback, bygone=True)
    explained = effects.sizes[window] @ then.drivers.mT
    expected = then.at_level(explained, torch.ones(1, lookback))[:, :, 0, 0]
    sold = torch.from_numpy(dataset.history.past(own, stretch[:, lookback, None])[:, 0] / dataset.history.scale(own))
    offset = then.offset[..., 0]
    lift = ((sold.clamp(min=0) + offset) / (expected + offset)).log().nan_to_num(0.0) * (then.seen.sum(dim=-1) > 2)
    held = then.held_prices  # a discount of unknown effect may be all of the lift, and the price head adds it again
    discount, covariance = then.drivers[:, None, -1:, held], effects.covariance[..., held, :][..., held][window]
    variance = effects.noise[window, :, 0] + (discount @ covariance @ discount.mT)[..., 0, 0]
    evidence = (lift.square() / variance / _BEYOND_CHANCE**2) ** 2
    sales, trust = torch.zeros(2, count, horizon, dataset.shape.channels)
    level = usual[window, lead]
    repeated = ((level + offset) * lift.exp() - offset).maximum(level * lift.exp())  # one zero is no proof of none
    sales[window, lead] = repeated.clamp(min=1e-3).log()
    trust[window, lead] = evidence / (1 + evidence)
    return sales, trust


def _without_events(dataset: WindowDataset, at: Cursor, rows: Ints, periods: int, bygone: bool = False) -> LongPast:
    """The periods of named events are unknown in it, and so their columns have no effect.

    If `bygone`, the rows after `periods` lie before the origin too, and keep their own weekdays and prices.
    """
    ticks = dataset.panel.timeline.ticks.take(rows + (at.slot - at.row)[:, None], mode="clip")
    marked = dataset.named_events.code_at(ticks) > 0
    ordinary = rows * ~(marked & (np.arange(rows.shape[1]) < periods) & ~marked[:, :periods].all(axis=1, keepdims=True))
    past = LongPast.in_rows(dataset, at, ordinary, rows.shape[1] if bygone else periods)
    return replace(past, sales=past.sales[..., :periods], seen=past.seen[..., :periods])


class Repeat(nn.Module):
    """Moves the forecast of an event to its last lift. It replaces the network's own, so the peak counts once."""

    def __init__(self, shape: Shape) -> None:
        super().__init__()
        self.shape, self.belief = shape, nn.Parameter(torch.zeros(1))

    def forward(self, raw: Tensor, last: LastTime) -> Tensor:
        share = last.repeat_trust * (_GAIN * self.belief + 2).sigmoid()
        return scale_levels(raw, share * (last.repeat_sales - log_mean(raw, self.shape)), self.shape)
