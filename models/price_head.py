"""The only way that a future price changes a forecast.

A family predicts demand at the reference price and a few non-negative weights. Demand is then multiplied by
exp(weights . features), and every feature rises, or stays, as the period's own price falls or the whole plan's does.

Without spikes a period depends on its own price alone. With them it also depends on earlier prices, as it must: a
spike that decays means that a later cut leaves more of the spike for later periods.
"""

from dataclasses import dataclass
from itertools import pairwise

import torch
from torch import Tensor
from torch.nn import functional

from shelfcast.config import Config

from .batch import Prices

KNOTS = (-1.5, 0.0, 0.15, 0.4, 0.8, 2.5)
"""Discount depths between which the elasticity is constant. It is zero beyond the outer ones."""
SEGMENTS = len(KNOTS) - 1
_SPIKE_DECAYS = (0.5, 0.85)
_SMALLEST_FULL_CUT = 0.05
_LARGEST_LOG_LIFT = 6.0
_QUIET_START = -2.0


@dataclass(frozen=True)
class PriceHead:
    active: bool
    spikes: bool
    marked_down: int | None
    """The target whose discount takes sales from the other targets."""

    @classmethod
    def of(cls, config: Config) -> "PriceHead":
        data, train = config.data, config.train
        active = bool(data.prices) and train.monotone_price
        spikes = data.kind == "intervals" if train.price_spikes is None else train.price_spikes
        substitutes = active and len(data.targets) > 1 and data.stocked_target in data.prices
        return cls(active, active and spikes, data.targets.index(str(data.stocked_target)) if substitutes else None)

    @property
    def n_weights(self) -> int:
        return self.active * SEGMENTS + self.spikes * (len(_SPIKE_DECAYS) + 1) + (self.marked_down is not None)

    @property
    def n_outputs(self) -> int:
        return self.n_weights + self.active

    def weights(self, raw: Tensor) -> Tensor:
        """[..., n_outputs] to [..., n_weights]. The first output moves all elasticities together."""
        if not self.active:
            return raw
        shared, own, others = raw.movedim(-1, 0).split([1, SEGMENTS, self.n_weights - SEGMENTS])
        logits = torch.cat([own + shared, others + _QUIET_START]) if len(others) else own + shared
        return functional.softplus(logits).movedim(0, -1)

    def lift(self, weights: Tensor, prices: Prices) -> Tensor:
        """The factor on demand, [..., H, C], from weights [..., H, C, n_weights]. Leading axes broadcast."""
        return lift_from(weights, self.features(prices))

    def features(self, prices: Prices) -> Tensor:
        """[..., H, C, n_weights]."""
        if not self.active:
            return prices.depth[..., None][..., :0]
        depth = prices.depth.clamp(KNOTS[0], KNOTS[-1])
        features = [depth.clamp(low, high) - max(low, 0.0) for low, high in pairwise(KNOTS)]
        if self.spikes:
            features += _spikes(prices.depth, prices.last_depth)
        if self.marked_down is not None:
            features.append(-(depth[..., self.marked_down, None] - depth).relu())
        return torch.stack(features).movedim(0, -1)


def lift_from(weights: Tensor, features: Tensor) -> Tensor:
    return (features * weights).sum(dim=-1).clamp(max=_LARGEST_LOG_LIFT).exp()


def _spikes(depth: Tensor, last_depth: Tensor) -> list[Tensor]:
    """Each new lowest price, fading at two rates, and the number of such reductions so far."""
    before = last_depth[..., None, :].expand_as(depth[..., :1, :])
    cuts = torch.cat([before, depth], dim=-2).cummax(dim=-2).values.diff(dim=-2)
    periods = torch.arange(depth.shape[-2], device=depth.device)
    age = periods[:, None] - periods
    fading = [torch.einsum("ts,...sc->...tc", (decay ** age.clamp(0, 200)).tril(), cuts) for decay in _SPIKE_DECAYS]
    return [*fading, (cuts / _SMALLEST_FULL_CUT).clamp(max=1).cumsum(dim=-2)]
