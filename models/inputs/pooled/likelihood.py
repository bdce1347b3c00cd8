"""The likelihood of interval totals, given each period's usual demand.

A series has a luck of its own, and each interval some noise beside it, both gamma factors, and its targets may share
their luck. So a total is about negative binomial given those before it. As only those can have led staff to their next
price, deep cuts on slow stock do not hide the effect of price.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from scipy import special
from torch import Tensor

from .axes import Doubles
from .records import Records

_TINY = 1e-200
_STEP = 1e-4


@dataclass(frozen=True)
class Evidence:
    log_likelihood: Tensor
    shape: Tensor
    rate: Tensor
    """[I, C]: the gamma posterior of the series' luck, after each interval."""
    credibility: Tensor
    """[I, C]: the share of an interval's information that its noise leaves."""
    relative_luck: Doubles
    """[I, C]: the stocked target's expected luck over each target's, before their totals are known."""
    runs_out: Doubles
    """[sell-out rows]: the chance that the stock runs out in each, before its record is known."""


def weigh_evidence(
    records: Records,
    totals: Tensor,
    closing: Tensor,
    dispersion: Tensor,
    chances: Doubles,
    on_shelf: Doubles,
    packs: Doubles,
) -> Evidence:
    """From the usual demand by interval [I, C], and that for the stocked target in the `sell_out_rows`.

    `dispersion` and `packs` are the `PooledModel`'s, and `chances` are `ScanModel.record_chances`.
    """
    pack = packs[records.stocked]
    totals, closing, stock = totals / torch.from_numpy(packs), closing / pack, records.stock / pack
    sold, known = torch.from_numpy(records.sold / packs), torch.from_numpy(records.known)
    is_stocked = torch.arange(sold.shape[1]) == records.stocked
    used = known & ~(torch.from_numpy(records.sells_out)[:, None] & is_stocked)
    noise = dispersion[1] + dispersion[2] / torch.from_numpy(records.lengths)[:, None]
    exposed = torch.where(is_stocked, torch.from_numpy(records.by_interval(on_shelf) / records.lengths)[:, None], 1)
    credibility = 1 / (1 + noise * totals * exposed)

    def gamma_parameter(added: Tensor) -> tuple[Tensor, Tensor]:
        """Before each total, with the stocked target's as the first of its interval, and after the interval."""
        shared = added + dispersion[3] * (added.sum(dim=1, keepdim=True) - added)
        before = 1 / dispersion[0] + _before(shared, records)
        return before + dispersion[3] * added[:, records.stocked, None] * ~is_stocked, before + shared

    shape, later_shape = gamma_parameter(credibility * sold * known)
    rate, later_rate = gamma_parameter(credibility * totals * exposed * known)
    luck, size = shape / rate, 1 / ((1 + 1 / shape) * (1 + noise) - 1)
    mean = luck * totals
    ways = (sold + size).lgamma() - size.lgamma() - (sold + 1).lgamma()
    exactly = ways - size * (mean / size).log1p() + sold * (mean / (mean + size)).log()

    interval = records.interval[records.sell_out_rows]
    _, firsts, place = np.unique(interval, return_index=True, return_inverse=True)
    running = closing.cumsum(dim=0)
    wanted = (running - (running - closing)[firsts][place]) * luck[interval, records.stocked]
    gone = _AtLeast.apply(stock[interval], size[interval, records.stocked], wanted.clamp(min=1e-12))
    in_row = (gone - gone.roll(1) * torch.from_numpy(np.diff(place, prepend=-1) == 0)).clamp(min=_TINY)
    joint = in_row * torch.from_numpy(chances.sum(axis=0))
    recorded = joint.new_zeros(len(firsts)).index_add(0, torch.from_numpy(place), joint) + _TINY
    log_likelihood = (exactly * used).sum() + recorded.log().sum()
    relative = (luck[:, records.stocked, None] / luck).detach().numpy()
    return Evidence(log_likelihood, later_shape, later_rate, credibility, relative, in_row.detach().numpy())


def _before(by_interval: Tensor, records: Records) -> Tensor:
    running = by_interval.cumsum(dim=0) - by_interval
    return running - running[records.series_first]


class _AtLeast(torch.autograd.Function):
    """P(D >= units) for a negative binomial D. Torch has no incomplete beta function."""

    @staticmethod
    def forward(ctx: Any, units: Doubles, size: Tensor, mean: Tensor) -> Tensor:
        ctx.arguments = units, size.detach().numpy(), mean.detach().numpy()
        ctx.chance = _at_least(*ctx.arguments)
        return torch.tensor(ctx.chance)

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[None, Tensor, Tensor]:
        units, size, mean = ctx.arguments
        by_size = (_at_least(units, size * (1 + _STEP), mean) - ctx.chance) / (size * _STEP)
        log_slope = units * np.log(mean / (mean + size)) - size * np.log1p(mean / size) - special.betaln(units, size)
        return None, gradient * torch.from_numpy(by_size), gradient * torch.from_numpy(np.exp(log_slope) / mean)


def _at_least(units: Doubles, size: Doubles, mean: Doubles) -> Doubles:
    chance: Doubles = special.betainc(units, size, mean / (mean + size))
    return chance
