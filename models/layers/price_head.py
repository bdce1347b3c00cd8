"""The only way that a future price changes a forecast.

A family predicts demand at the reference price and a non-negative weight for each of the `PriceFeatures`. Demand is
then multiplied by exp(weights . features), and so never rises with price.
"""

import math

import torch
from torch import Tensor
from torch.nn import functional

from shelfcast.models.inputs.price_features import MOST_SWITCHING, PriceFeatures

_LARGEST_LOG_LIFT, _TINY = 6.0, 1e-9
_QUIET_START = -2.0
_LEAST_SHARE = 0.05
_START = math.log(2)
"""The elasticity that outputs of zero give."""


def price_weights(raw: Tensor, features: PriceFeatures) -> Tensor:
    """A network's price outputs to [..., len(features)]. The first output moves all elasticities together."""
    if not features:
        return raw
    shared, own, others = raw.movedim(-1, 0).split([1, features.bands, len(features) - features.bands])
    logits = torch.cat([own + shared, others + _QUIET_START]) if len(others) else own + shared
    return functional.softplus(logits).movedim(0, -1)


def bounded_weights(weights: Tensor, bounds: Tensor) -> Tensor:
    """Squeezes a network's elasticities [B, H, C, W] between bounds [B, C, W, 2]. An untrained one's lie midway."""
    if not bounds.shape[2]:
        return weights
    low, high = bounds[:, None].nan_to_num(0.0).unbind(-1)
    squares = weights.square()
    return torch.where(bounds[:, None, ..., 0].isnan(), weights, low + (high - low) * squares / (squares + _START**2))


def raw_elasticity(wanted: Tensor, bounds: Tensor) -> tuple[Tensor, Tensor]:
    """The nearest to elasticities [B] that bounds [B, W, 2] allow in their mean band, and the output that gives it."""
    wanted = weight = wanted.clamp(min=_LEAST_SHARE)
    if bounds.shape[1] and not bounds.isnan().any():
        low, high = bounds.mean(dim=1).unbind(-1)
        share = ((wanted - low) / (high - low + _TINY)).clamp(_LEAST_SHARE, 1 - _LEAST_SHARE)
        wanted, weight = low + share * (high - low), _START * (share / (1 - share)).sqrt()
    return wanted, weight + (-torch.expm1(-weight)).log()


def price_lift(weights: Tensor, features: Tensor) -> Tensor:
    """The factor on demand, [..., H, C], from two of [..., H, C, W]. Leading axes broadcast."""
    return (features * weights).sum(dim=-1).clamp(max=_LARGEST_LOG_LIFT).exp()


def demand_at(mean: Tensor, weights: Tensor, values: Tensor, features: PriceFeatures) -> Tensor:
    """Mean demand [..., H, C] at the prices whose features have these values.

    The weights of switching give the share of the stocked target's buyers who would have bought each other target.
    Those are taken from it, and level off as it runs out of buyers.
    """
    count, parts = features.log_linear, weights * values
    return demand_from_sums(mean, parts[..., :count].sum(dim=-1), parts[..., count:].sum(dim=-1), features)


def demand_from_sums(mean: Tensor, log_lift: Tensor, share: Tensor, features: PriceFeatures) -> Tensor:
    """The same, from `PriceFeatures.weighted`."""
    demand = mean * log_lift.clamp(max=_LARGEST_LOG_LIFT).exp()
    if features.log_linear == len(features):
        return demand
    switching = share * demand[..., features.stocked, None]
    return demand * 2 * (-2 * (switching / (demand + _TINY)).clamp(max=MOST_SWITCHING)).sigmoid()
