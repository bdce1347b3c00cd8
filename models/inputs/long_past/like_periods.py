"""What each period to forecast should sell, going by the periods like it in the series' own long past.

It is attention in closed form. A period's query and key are its drivers, whitened by their covariance, and the values
are log sales. That is a ridge regression, so promotions of several kinds that overlap are each given their own lift.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from shelfcast.data.panel.windows import Windows
from shelfcast.models.inputs.batch import Shape, Tensors
from shelfcast.models.inputs.dataset import WindowDataset

from .drivers import LongPast

_LEVEL_HALF_LIVES = (1 / 12, 1 / 4, 1)
"""In look-backs."""
LEVELS, FACTS = len(_LEVEL_HALF_LIVES), 4
_FADE = 0.6
_PERIODS_FOR_HALF_TRUST = 5
_WINDOWS_AT_ONCE = 128


@dataclass(frozen=True)
class LikePeriods(Tensors):
    like_sales: Tensor
    """[B, H, C, LEVELS]: the log of the expected sales over the scale, at the level of the last few periods or more."""
    like_latest: Tensor
    """[B, H, C]: by how much, in logs, the latest few like periods beat that."""
    like_trust: Tensor
    """[B, H, C]: 0 for a series with no past, or for a kind of promotion that it never had; up to 1."""
    like_facts: Tensor
    """[B, H, C, FACTS]: the lift from known columns, its size, its standard error, and the noise in log sales."""


def periods_recalled(shape: Shape) -> int:
    return min(13 * shape.lookback, max(364, 2 * shape.lookback))


def recall_like_periods(dataset: WindowDataset, windows: Windows) -> LikePeriods:
    periods, parts = periods_recalled(dataset.shape), windows.batches(_WINDOWS_AT_ONCE)
    with torch.no_grad(), torch.autocast("cpu", enabled=False):
        pasts = (LongPast.read(dataset, dataset.history.locate(part), periods) for part in parts)
        return LikePeriods.concat([_recall(past, dataset.shape.lookback) for past in pasts])


def _recall(past: LongPast, lookback: int) -> LikePeriods:
    periods, effects = past.periods, past.effects(half_life=past.periods / 2)
    ages = torch.arange(periods - 1, -1, -1)
    recency = 0.5 ** (ages / (lookback * torch.tensor(_LEVEL_HALF_LIVES)[:, None]).clamp(min=1)) + 1e-6
    explained = past.explained(effects)
    expected = past.at_level(explained, recency)

    known = past.drivers[..., past.cycles :]
    usual = (past.seen * recency[1]) @ known[:, :periods] / (past.seen @ recency[1]).clamp(min=1e-9)[..., None]
    unusual = known[:, None, periods:] - usual[:, :, None]
    variance = ((unusual @ effects.covariance[..., past.cycles :, past.cycles :]) * unusual).sum(dim=-1).clamp(min=0)
    lift = (unusual @ effects.sizes[..., past.cycles :, None])[..., 0]
    count = past.seen.sum(dim=-1, keepdim=True)
    trust = (1 - variance).clamp(min=0) * count / (count + _PERIODS_FOR_HALF_TRUST)
    latest = _latest(past, explained).clamp(-2, 2)
    facts = torch.stack([lift, lift.abs(), variance.sqrt(), effects.noise.sqrt().expand_as(lift)], dim=-1)
    return LikePeriods(expected.log().permute(0, 3, 1, 2), latest.mT, trust.mT, facts.clamp(-3, 3).transpose(1, 2))


def _latest(past: LongPast, explained: Tensor) -> Tensor:
    """[B, C, H]. For each promotion ahead, a period counts for less with every later one that had it, however old."""
    periods, known = past.periods, past.drivers[..., past.cycles :]
    marked = ((known == 1) & ((known == 0) | (known == 1)).all(dim=1, keepdim=True)).float().mT
    errors = past.about_level(past.logs - explained[..., :periods])
    had = marked[:, None, :, :periods] * past.seen[:, :, None]
    weights = had * _FADE ** (had.sum(dim=-1, keepdim=True) - had.cumsum(dim=-1)).clamp(max=40)
    surplus = (weights @ errors[..., None])[..., 0] / (weights.sum(dim=-1) + 0.5)
    rare = had.sum(dim=-1) < 0.5 * past.seen.sum(dim=-1, keepdim=True)
    return (surplus * rare) @ marked[..., periods:]
