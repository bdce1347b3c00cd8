"""The only way that a future price changes a forecast.

A family predicts demand at the reference price and a non-negative weight for each of the `PriceFeatures`. Demand is
then multiplied by exp(weights . features), and so never rises with price.
"""

import torch
from torch import Tensor
from torch.nn import functional

from shelfcast.models.inputs.price_features import PriceFeatures

_LARGEST_LOG_LIFT = 6.0
_QUIET_START = -2.0


def price_weights(raw: Tensor, features: PriceFeatures) -> Tensor:
    """A network's price outputs to [..., len(features)]. The first output moves all elasticities together."""
    if not features:
        return raw
    shared, own, others = raw.movedim(-1, 0).split([1, features.bands, len(features) - features.bands])
    logits = torch.cat([own + shared, others + _QUIET_START]) if len(others) else own + shared
    return functional.softplus(logits).movedim(0, -1)


def price_lift(weights: Tensor, features: Tensor) -> Tensor:
    """The factor on demand, [..., H, C], from two of [..., H, C, W]. Leading axes broadcast."""
    return (features * weights).sum(dim=-1).clamp(max=_LARGEST_LOG_LIFT).exp()
