"""Losses for each window and target, [B, C], summed over the horizon."""

import torch
from torch import Tensor

from shelfcast.config.training import SoldOut
from shelfcast.models.inputs.batch import Truth
from shelfcast.models.layers.prediction import Prediction

_TINY = 1e-9
_MOST_CENSORED_UNITS = 512


def pinball(quantiles: Tensor, levels: Tensor, truth: Truth, sold_out: SoldOut) -> Tensor:
    """Twice the pinball loss, averaged over levels."""
    error = truth.target.unsqueeze(-1) - quantiles
    with torch.no_grad():
        slope = error.sign().mul_(0.5).add_(levels - 0.5)
        if sold_out == "bound" and truth.sold_out.any():
            slope.clamp_(min=truth.sold_out.unsqueeze(-1).float() - 1)
        elif sold_out == "impute" and truth.sold_out.any():
            slope = torch.where(truth.sold_out.unsqueeze(-1), _censored_slope(error, levels), slope)
        slope *= informative(truth, sold_out).unsqueeze(-1) * (2 / len(levels))
    return (slope * error).sum(dim=(1, 3))


def informative(truth: Truth, sold_out: SoldOut) -> Tensor:
    return truth.usable & ~truth.sold_out if sold_out == "skip" else truth.usable


def _censored_slope(error: Tensor, levels: Tensor) -> Tensor:
    """The slope to expect when demand is only known to exceed the sales, by the forecast's own distribution.

    If the sales lie at its level u, demand is below the quantile at level t > u with probability (t - u) / (1 - u).
    """
    edges = torch.cat([levels.new_zeros(1), levels, levels.new_ones(1)])
    passed = (error > 0).sum(dim=-1, keepdim=True)
    reached = torch.where(passed > 0, (edges[passed] + edges[passed + 1]) / 2, 0)
    return levels - (levels - reached).relu() / (1 - reached)


def completed_target(prediction: Prediction, truth: Truth) -> Tensor:
    """Sales, with each sold-out period raised to the mean of the forecast's tail above them."""
    if not truth.sold_out.any():
        return truth.target
    quantiles = prediction.quantiles.detach()
    above = quantiles >= truth.target[..., None]
    tail = ((quantiles * above).sum(dim=-1) + truth.target) / (above.sum(dim=-1) + 1)
    return torch.where(truth.sold_out, torch.maximum(tail, prediction.mean.detach()), truth.target)


def poisson_deviance(mean: Tensor, target: Tensor, used: Tensor) -> Tensor:
    """Least at the true mean, and in the units of the target, as the pinball loss is."""
    target = target.clamp(min=0)
    excess = (target + _TINY).log() - 1 - (mean + _TINY).log()
    return (torch.addcmul(mean, target, excess) * used.float()).sum(dim=1)


def interval_totals(values: Tensor, truth: Truth) -> Tensor:
    """[B, H, C] by period to [B, I, C] by interval, over usable periods."""
    index = truth.interval[..., None].expand_as(values)
    totals = values.new_zeros(len(values), int(truth.interval.max()) + 1, values.shape[-1])
    return totals.scatter_add(1, index, values * truth.usable)


def count_loss(prediction: Prediction, truth: Truth) -> Tensor:
    return interval_losses(prediction, truth).sum(dim=1)


def interval_losses(prediction: Prediction, truth: Truth) -> Tensor:
    """[B, I, C]: minus the log-likelihood of each interval's total, allowing for the stock running out.

    Totals are Poisson given one gamma factor for the window, so each is negative binomial given those before it.
    The factor absorbs how well a series sells, which keeps deep cuts on slow sellers from hiding the price effect.
    """
    exposed = prediction.mean if truth.exposure is None else prediction.mean * truth.exposure
    expected = interval_totals(exposed, truth) + _TINY
    sold = interval_totals(truth.target.clamp(min=0), truth)
    used = interval_totals(torch.ones_like(truth.target), truth) > 0
    censored = interval_totals(truth.sold_out.float(), truth) > 0

    shape = prediction.shape[:, None] + sold.cumsum(dim=1) - sold
    rate = prediction.shape[:, None] + expected.cumsum(dim=1) - expected
    log_likelihood = _log_negative_binomial(sold, shape, rate, expected)
    if truth.exposure is None and censored.any():
        at_least = _log_at_least(*(values[censored] for values in (sold, shape, rate, expected)))
        log_likelihood = log_likelihood.masked_scatter(censored, at_least)
    return -log_likelihood * used


def _log_negative_binomial(units: Tensor, shape: Tensor, rate: Tensor, expected: Tensor) -> Tensor:
    ways = (units + shape).lgamma() - shape.lgamma() - (units + 1).lgamma()
    return ways - shape * (expected / rate).log1p() + units * (expected / (rate + expected)).log()


def _log_at_least(units: Tensor, shape: Tensor, rate: Tensor, expected: Tensor) -> Tensor:
    """Far in the tail, where the sum loses its precision, the chance of exactly `units` stands in."""
    fewer = torch.arange(min(int(units.max()) + 1, _MOST_CENSORED_UNITS), device=units.device, dtype=units.dtype)
    chances = _log_negative_binomial(fewer, shape[:, None], rate[:, None], expected[:, None]).exp()
    tail = 1 - (chances * (fewer < units[:, None] - 1e-3)).sum(dim=1)
    reliable = (tail > 1e-4) & (units < _MOST_CENSORED_UNITS)
    return torch.where(reliable, tail.clamp(min=1e-4).log(), _log_negative_binomial(units, shape, rate, expected))
