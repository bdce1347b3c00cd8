"""Dynamic co-integration: unit-root tests and vector autoregressions, for many short ranges at once.

Time is the last axis. `inside` is 1 in the periods of a range, which always runs to the end, and 0 before it.
"""

import torch
from scipy.stats import t as student
from torch import Tensor
from torch.nn import functional

SHORTEST_RANGE = 15
_MOST_RANGES = 6
_MOST_PARTNERS = 3
"""Fifteen periods cannot fit a larger autoregression."""
_RIDGE = 1e-3
_TINY = 1e-8
_FIVE_PERCENT = {1: (-2.86154, -2.8903, -4.234, -40.04), 2: (-3.33613, -6.1101, -6.823, 0.0)}
"""MacKinnon's (2010) critical values for one series or a pair, as polynomials in 1 / observations."""


def range_lengths(longest: int) -> list[int]:
    lengths = torch.linspace(min(SHORTEST_RANGE, longest), longest, _MOST_RANGES).round().long()
    return sorted(set(lengths.tolist()))


def critical_value(series: int, observations: Tensor) -> Tensor:
    first, *rest = (term / observations**power for power, term in enumerate(_FIVE_PERCENT[series]))
    return sum(rest, first)


def centred(values: Tensor, inside: Tensor) -> Tensor:
    return (values - (values * inside).sum(dim=-1, keepdim=True) / inside.sum(dim=-1, keepdim=True)) * inside


def regress(target: Tensor, regressor: Tensor, freedom: Tensor) -> tuple[Tensor, Tensor]:
    """Least squares through the origin: the slope's t statistic, and the residuals."""
    squares = regressor.square().sum(dim=-1) + _TINY
    slope = (regressor * target).sum(dim=-1) / squares
    residuals = target - slope[..., None] * regressor
    return slope * (squares * freedom / (residuals.square().sum(dim=-1) + _TINY)).sqrt(), residuals


def dickey_fuller(values: Tensor) -> Tensor:
    """The statistic of the unit-root test with a constant."""
    inside = torch.ones(values.shape[-1] - 1, device=values.device)
    return regress(centred(values.diff(), inside), centred(values[..., :-1], inside), inside.sum() - 2)[0]


def engle_granger(target: Tensor, other: Tensor, inside: Tensor) -> tuple[Tensor, Tensor]:
    """The statistic of the co-integration test, and the t statistic of `other` in the regression behind it."""
    freedom, earlier = inside.sum(dim=-1) - 2, inside[..., :-1]
    strength, residuals = regress(centred(target, inside), centred(other, inside), freedom)
    return regress(residuals.diff() * earlier, residuals[..., :-1], freedom)[0], strength


def stationary(values: Tensor) -> Tensor:
    return dickey_fuller(values) < critical_value(1, values.new_tensor(values.shape[-1] - 1))


def var_forecast(series: Tensor, inside: Tensor, plan: Tensor) -> Tensor:
    """Fit a first-order vector autoregression to [..., variables, T], and run it on: [..., variables, H].

    Wherever `plan`, of that same shape, is not NaN, it takes the forecast's place.
    """
    earlier = inside[..., None, :-1]
    before, after = series[..., :-1], series[..., 1:]
    mean_before, mean_after = ((part * earlier).sum(-1, True) / earlier.sum(-1, True) for part in (before, after))
    before = (before - mean_before) * earlier
    gram = before @ before.mT
    gram = gram + torch.diag_embed(_RIDGE * gram.diagonal(dim1=-2, dim2=-1) + _TINY)
    weights = torch.linalg.solve(gram, before @ (after - mean_after).mT)
    low, high = series.amin(dim=-1), series.amax(dim=-1)
    low, high = 2 * low - high, 2 * high - low  # an explosive fit stops here
    constant = mean_after[..., 0] - (weights * mean_before).sum(dim=-2)
    state, path = series[..., -1], []
    for planned in plan.unbind(-1):
        state = (constant + (weights * state[..., None]).sum(dim=-2)).clamp(low, high)
        state = torch.where(planned.isnan(), state, planned)
        path.append(state)
    return torch.stack(path, dim=-1)


def partners(target: Tensor, candidates: Tensor, inside: Tensor) -> tuple[Tensor, Tensor]:
    """The candidates most strongly co-integrated with the target in each range, and which of those pass.

    [N, T], [N, M, T] and [ranges, T] to places and flags, both [N, ranges, at most `_MOST_PARTNERS`].
    """
    eligible = stationary(target.diff())[:, None] & (stationary(candidates) | stationary(candidates.diff()))
    statistic, strength = engle_granger(target[:, None, None], candidates[:, None], inside[:, None])
    lengths = inside.sum(dim=-1, keepdim=True)
    significant = strength.abs() > strength.new_tensor(student.ppf(0.975, lengths.cpu().numpy() - 2))
    passes = eligible[:, None] & significant & (statistic < critical_value(2, lengths - 1))
    best, places = (strength.abs() * passes).topk(min(_MOST_PARTNERS, candidates.shape[1]))
    return places, best > 0


@torch.no_grad()
def cointegrated_forecasts(
    target: Tensor, candidates: Tensor, plan: Tensor, lengths: list[int]
) -> tuple[Tensor, Tensor]:
    """The target's forecast from each range [N, ranges, H], and whether it has a partner there [N, ranges].

    `target` is [N, T], `candidates` [N, M, T], and their `plan` [N, M, H].
    """
    with torch.autocast(target.device.type, enabled=False):
        periods_back = torch.arange(target.shape[-1], 0, -1, device=target.device)
        inside = (periods_back <= torch.tensor(lengths, device=target.device)[:, None]).to(target.dtype)
        places, passes = partners(target, candidates, inside)
        found = passes.any(dim=-1)
        window, length = found.nonzero(as_tuple=True)
        chosen, kept = (window[:, None], places[found]), passes[found][..., None]
        series = torch.cat([target[window, None], candidates[chosen] * kept], dim=1)
        planned = functional.pad(plan[chosen] * kept, (0, 0, 1, 0), value=torch.nan)
        forecasts = target.new_zeros(*found.shape, plan.shape[-1])
        forecasts[found] = var_forecast(series, inside[length], planned)[:, 0]
        return forecasts, found
