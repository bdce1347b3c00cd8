"""Which of its group lead a series, and what they add to the forecast from its own past.

Sizes: G groups of N series, each a target of a member; T past periods; P leaders; K lags.

1. The time of the week and the known columns are taken out of each series' log sales, so sharing them is no link.
2. A series' surprises are what its own past did not foretell. They are correlated with each peer's surprises at each
   lag, and with the gap between the two's levels. The best few peers are leaders, if they are beyond chance.
3. For each lead, the series is regressed on its own past, and then also on its leaders and on its group's mean.
"""

import math
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn import functional

from shelfcast.data.panel.windows import Windows
from shelfcast.models.inputs.batch import Batch, Shape, Tensors
from shelfcast.models.inputs.dataset import WindowDataset

from .drivers import LongPast, smoothed

_RATES = (0.98, 0.35, 0.08)
"""Of the moving averages that sum up a past: nearly the last value, the last few, and the level."""
_FEWEST_LAGS, _MOST_LAGS, _MOST_LEADS = 14, 35, 28
_FEWEST_PERIODS = 20
_BEYOND_CHANCE = 5.0
"""Added to twice the log of the number of tests, it gives the squared score that a leader needs."""
_LARGEST_SURPRISE = 3.0
_COST_OF_A_TERM = 2.5
_RIDGE, _TINY = 1e-3, 1e-8
_WINDOWS_AT_ONCE = 128


@dataclass(frozen=True)
class Residuals(Tensors):
    long_residuals: Tensor
    """[B, C, 1 or 2, T]: log sales less their drivers; then, if there are known columns, with those left in."""
    long_seen: Tensor
    long_offset: Tensor
    """As in `LongPast`."""


@dataclass(frozen=True)
class Partners(Tensors):
    partner_factor: Tensor
    """[B, H, C]: the log of the factor by which the peers change the forecast."""
    partner_narrowing: Tensor
    """[B, H, C]: the log of the share of its error that is left."""
    partner_trust: Tensor
    """[B, H, C]: from 0 to 1, as what they add goes beyond chance. The two above are already multiplied by it."""
    partner_scores: Tensor
    """[B, C, N]: each leader's squared score, and zero for the group's other series."""


def periods_searched(shape: Shape) -> int:
    return min(max(6 * shape.lookback, 120), 240)


def read_residuals(dataset: WindowDataset, windows: Windows) -> Residuals:
    def residuals(part: Windows) -> Residuals:
        past = LongPast.read(dataset, dataset.history.locate(part), periods_searched(dataset.shape))
        effects, has_known = past.effects(), past.drivers.shape[-1] > past.cycles
        removed = [past.explained(effects, columns) for columns in [slice(None)] + [slice(past.cycles)] * has_known]
        views = [_centred(past.logs - part[..., : past.periods], past.seen) for part in removed]
        return Residuals(torch.stack(views, dim=2), past.seen, past.offset)

    with torch.autocast("cpu", enabled=False):
        return Residuals.concat([residuals(part) for part in windows.batches(_WINDOWS_AT_ONCE)])


@torch.no_grad()
def with_partners(batch: Batch, places: int, leaders: int) -> Batch:
    """A batch of whole groups that has `Residuals`, with its `Partners`. They are worked out on the CPU."""
    if not isinstance(batch, Residuals):
        return batch
    past = Residuals(*(each.cpu().float() for each in (batch.long_residuals, batch.long_seen, batch.long_offset)))
    step, horizon = max(1, _WINDOWS_AT_ONCE // places) * places, batch.seasonal.shape[1]
    with torch.device("cpu"), torch.autocast("cpu", enabled=False):
        parts = [
            _partners(past[start : start + step], places, leaders, horizon) for start in range(0, len(batch), step)
        ]
    found = Partners(*(each.to(batch.scale.dtype) for each in vars(Partners.concat(parts)).values()))
    return batch.joined(found.to(batch.scale.device))


def _partners(past: Residuals, places: int, leaders: int, horizon: int) -> Partners:
    windows, channels, periods = past.long_seen.shape
    seen, offset = past.long_seen.reshape(-1, places * channels, periods), past.long_offset
    unexplained, *others = (each.reshape_as(seen) for each in past.long_residuals.unbind(2))
    own, *_ = views = [_averages(each, seen) for each in (unexplained, *others)]
    usable = seen * (seen.cumsum(dim=-1) > 2) * (seen.sum(dim=-1, keepdim=True) >= _FEWEST_PERIODS)
    found = _find_leaders(views, usable, leaders, min(max(horizon + 7, _FEWEST_LAGS), _MOST_LAGS))
    market = _averages(*_others_mean(unexplained, seen))

    shift, narrowing, trust = unexplained.new_zeros(3, *seen.shape[:2], horizon)
    terms = len(_RATES) * ((market != 0).flatten(2).any(dim=-1) + (found.score > 0).sum(dim=-1)).clamp(min=1)
    fixed = torch.cat([torch.ones_like(own[:, :, :1]), own, market, found.at_origin()], dim=2)
    for lead in range(min(horizon, _MOST_LEADS)):
        gain = _gain(unexplained, usable, [fixed, found.at_lead(lead + 1)], lead + 1, terms)
        shift[..., lead], narrowing[..., lead], trust[..., lead] = gain
    shift, narrowing, trust = (part.view(windows, channels, horizon) for part in (shift, narrowing, trust))
    factor = ((1 + offset) * shift.clamp(-3, 3).exp() - offset).clamp(min=0.05).log()
    scores = seen.new_zeros(*seen.shape[:2], seen.shape[1]).scatter(2, found.peer, found.score)
    return Partners(factor.mT, narrowing.mT, trust.mT, scores.view(windows, channels, -1))


def _centred(values: Tensor, seen: Tensor) -> Tensor:
    return (values - (values * seen).sum(-1, True) / seen.sum(-1, True).clamp(min=1)) * seen


def _standard(values: Tensor, seen: Tensor) -> Tensor:
    """With a mean of zero, a variance of one, and no outliers."""
    for _ in range(2):
        values = _centred(values, seen)
        spread = (values.square().sum(-1, True) / seen.sum(-1, True).clamp(min=1) + 1e-6).sqrt()
        values = (values / spread).clamp(-_LARGEST_SURPRISE, _LARGEST_SURPRISE)
    return values


def _averages(values: Tensor, seen: Tensor) -> Tensor:
    """[G, N, T] to [G, N, rates, T]."""
    return torch.stack([smoothed(values, seen, rate) for rate in _RATES], dim=2)


def _others_mean(values: Tensor, seen: Tensor) -> tuple[Tensor, Tensor]:
    """The mean of the rest of each series' group, in which the steadier count for more, and where there is one."""
    both = seen[..., 1:] * seen[..., :-1]
    weights = seen / ((values.diff().square() * both).sum(-1, True) + 0.5) * (both.sum(-1, True) + 1)
    others = 1 - torch.eye(seen.shape[1])
    total = others @ weights
    return others @ (weights * values) / total.clamp(min=_TINY), (total > 0).float()


def _solve(gram: Tensor, moments: Tensor) -> Tensor:
    return torch.linalg.solve(gram + torch.diag_embed(_RIDGE * gram.diagonal(dim1=-2, dim2=-1) + 1e-6), moments)


def _surprises(averages: Tensor, usable: Tensor) -> Tensor:
    """[G, N, T], standardised: the errors of a regression of each period on the averages before it."""
    before, now = _centred(_earlier(averages, 1), usable[:, :, None]), _centred(averages[:, :, 0], usable)
    return _standard(now - (_solve(before @ before.mT, before @ now[..., None]).mT @ before)[:, :, 0], usable)


def _earlier(values: Tensor, lag: int) -> Tensor:
    return functional.pad(values, (lag, -lag))


@dataclass(frozen=True)
class _Leaders:
    peer: Tensor
    lag: Tensor
    score: Tensor
    """Each [G, N, P]. The score is zero where there is no such leader."""
    averages: Tensor
    """[G, N, P, rates, T], of that leader; likewise zero."""

    def at_lead(self, lead: int) -> Tensor:
        """[G, N, 2 P, T]: from each origin, the leaders' last values a lag before that lead, or else their latest."""
        return self._delayed(slice(2), (self.lag - lead).clamp(min=0))

    def at_origin(self) -> Tensor:
        """[G, N, P, T]: the leaders a lag before each origin, which the series' own last values answer to."""
        return self._delayed(slice(1, 2), self.lag)

    def _delayed(self, rates: slice, by: Tensor) -> Tensor:
        averages = self.averages[..., rates, :]
        periods = (torch.arange(averages.shape[-1]) - by[..., None, None]).clamp(min=0)
        return averages.gather(-1, periods.expand_as(averages)).flatten(2, 3)


def _find_leaders(views: list[Tensor], usable: Tensor, count: int, lags: int) -> _Leaders:
    """`views` are `_averages`: of the series as they are forecast, and perhaps with their promotions left in."""
    size = usable.shape[1]
    surprises = [_surprises(view, usable) for view in views]
    query, overlap = surprises[0], (usable @ usable.mT).clamp(min=_FEWEST_PERIODS)
    scores = torch.stack([query @ _earlier(key, lag).mT for key in surprises for lag in range(1, lags + 1)], dim=-1)
    scores = scores.square() / overlap[..., None]
    scores[..., 0] = scores[..., 0].maximum(_gap_scores(query, _earlier(views[0], 1), usable))
    best, where = scores.max(dim=-1)
    tests = (usable.any(dim=-1).sum(dim=-1) - 1).clamp(min=1) * scores.shape[-1]
    best = best * (best > 2 * tests.log()[:, None, None] + _BEYOND_CHANCE) * (1 - torch.eye(size))
    score, peer = best.topk(min(count, size))
    where = where.gather(2, peer)
    averages = torch.stack(views, dim=1)[torch.arange(len(peer))[:, None, None], where // lags, peer]
    return _Leaders(peer, where % lags + 1, score, averages * (score > 0)[..., None, None])


def _gap_scores(surprises: Tensor, averages: Tensor, usable: Tensor) -> Tensor:
    """[G, N, N]: how well the part of a peer's level that a series' own levels lack foretells its surprises.

    This is the test of error correction, which co-integrated series pass.
    """
    own = _centred(averages, usable[:, :, None])
    levels = own[:, :, 1]
    shared = (own.flatten(1, 2) @ levels.mT).unflatten(1, own.shape[1:3])
    whole = usable @ levels.square().mT
    left = whole - (shared * _solve(own @ own.mT, shared)).sum(dim=2)
    return (surprises @ levels.mT).square() / left.maximum(0.02 * whole + 1e-6)


def _gain(values: Tensor, usable: Tensor, columns: list[Tensor], lead: int, terms: Tensor) -> list[Tensor]:
    """[G, N] each: how far the peers' `terms` move the forecast of a lead, how they narrow it, and the trust in that.

    The columns start with a constant and the series' own averages.
    """
    target, rows = (_earlier(part, -lead) for part in (values, usable))
    rows = rows * (usable.cumsum(dim=-1) > 0)
    table = torch.cat([*columns, target[:, :, None]], dim=2)
    latest = table[..., -1].clone()
    table *= rows[:, :, None]
    products, fits = table @ table.mT, []
    for used in (1 + len(_RATES), table.shape[2] - 1):
        weights = _solve(products[..., :used, :used], products[..., :used, -1:])
        fits.append(functional.pad(weights[..., 0], (0, table.shape[2] - used)))
    fitted = torch.stack(fits, dim=2)
    errors = table[:, :, -1:] - fitted @ table
    (before, after), left, count = (errors.square().sum(dim=-1) + _TINY).unbind(-1), errors[:, :, 1], rows.sum(dim=-1)
    runs = functional.avg_pool1d(left, 2 * lead + 2, stride=1).square().sum(dim=-1) * (2 * lead + 2)
    inflation = (runs / after).clamp(min=1)  # errors that come in runs are less evidence
    saved = (before / after).log().clamp(min=0)
    evidence = ((count - terms - len(_RATES)).clamp(min=0) * saved / (_COST_OF_A_TERM * terms * inflation)) ** 3
    trust = evidence / (1 + evidence)
    narrowing = -0.5 * (saved - 2 * terms / count.clamp(min=1)).clamp(0, 2 * math.log(10))
    return [trust * ((fits[1] - fits[0]) * latest).sum(dim=-1), trust * narrowing, trust]
