"""What every family predicts, and how a network's outputs become it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import torch
from numpy.typing import ArrayLike
from torch import Tensor
from torch.nn import functional

from shelfcast.models.inputs.batch import Batch, Prices, Tensors
from shelfcast.models.inputs.price_features import PriceFeatures

from .levels import MEAN_SHARPNESS, STARTING_MEAN, bounded
from .price_head import bounded_weights, demand_at, price_lift, price_weights

_NEARLY_ZERO = 0.05
_PLAIN_SHAPE = 2.0
_CORRECTION_GAIN = 0.4
_SHAPE_RANGE = (0.3, 200.0)


@dataclass(frozen=True)
class Prediction(Tensors):
    """Demand at the reference price, in the user's units, with its response to price."""

    quantiles: Tensor
    """[B, H, C, Q]. Count models have none here: theirs follow from `mean` and `shape`."""
    mean: Tensor
    """[B, H, C]."""
    price_weights: Tensor
    """[B, H or 1, C, W], non-negative."""
    shape: Tensor
    """[B, C], for count models: the negative binomial's shape."""

    @classmethod
    def normal(cls, centre: ArrayLike, spread: ArrayLike, levels: Tensor, features: PriceFeatures) -> "Prediction":
        """Normal errors around [B, H, C], and no response to price."""
        mean, deviation = (torch.tensor(values, dtype=torch.float32) for values in (centre, spread))
        quantiles = mean[..., None] + deviation[..., None] * torch.special.ndtri(levels)
        shape = torch.full_like(mean[:, 0], _PLAIN_SHAPE)
        return cls(quantiles, mean, torch.zeros(*mean.shape, len(features)), shape).ordered()

    def ordered(self) -> "Prediction":
        """With quantiles that are non-negative and do not cross. Training nears zero without reaching it: this does."""
        mean = self.mean.clamp(min=0)
        quantiles = self.quantiles * (self.quantiles > _NEARLY_ZERO * mean[..., None])
        return replace(self, quantiles=quantiles.abs().sort(dim=-1).values, mean=mean)

    def within(self, bounds: Tensor) -> "Prediction":
        """A network's prediction, held to `WindowDataset.elasticity_bounds`."""
        return replace(self, price_weights=bounded_weights(self.price_weights, bounds))

    def at(self, prices: Prices, features: PriceFeatures) -> "Prediction":
        """Demand at these prices."""
        return self.lifted(features(prices), features)

    def lifted(self, values: Tensor, features: PriceFeatures) -> "Prediction":
        """Demand at the prices whose features have these values."""
        if not features:
            return self
        if not self.quantiles.shape[-1]:
            return replace(self, mean=demand_at(self.mean, self.price_weights, values, features))
        lift = price_lift(self.price_weights, values)
        return replace(self, quantiles=self.quantiles * lift[..., None], mean=self.mean * lift)

    def is_finite(self) -> bool:
        return all(bool(tensor.isfinite().all()) for tensor in self._tensors().values())


def decode(raw: Tensor, batch: Batch, n_quantiles: int, features: PriceFeatures) -> Prediction:
    """Outputs [B, H, C, quantiles + mean + price outputs + shape] to a prediction.

    Each output is first laid out on its own in memory, since arithmetic along a short last axis is not vectorised.
    """
    if batch.baseline.numel():
        return _corrected_baseline(raw, batch)
    sizes = [n_quantiles, 1, raw.shape[-1] - n_quantiles - 2, 1]
    quantiles, mean, prices, shape = raw.float().movedim(-1, 0).contiguous().split(sizes)
    scale = batch.scale.unsqueeze(1).expand(raw.shape[:-1]).contiguous()
    return Prediction(
        quantiles=(bounded(quantiles).sinh() * scale).movedim(0, -1),
        mean=functional.softplus(bounded(mean.squeeze(0)), beta=MEAN_SHARPNESS).sinh() * scale,
        price_weights=price_weights(prices.movedim(0, -1), features),
        shape=(shape.mean(dim=(0, 2)).clamp(-8, 8) + 1.5).exp().clamp(*_SHAPE_RANGE),
    )


def _corrected_baseline(raw: Tensor, batch: Batch) -> Prediction:
    """Outputs [B, H, C, 1 or 2] as factors on a pooled demand model's mean and, if there are two, on its shape."""
    raw = bounded(raw.float())
    mean = batch.baseline * (_CORRECTION_GAIN * (raw[..., 0] - STARTING_MEAN)).exp()
    shape = batch.count_shape * raw[..., 1:].sum(dim=-1).mean(dim=1).clamp(-4, 4).exp()
    return Prediction(raw[..., :0], mean, batch.price_weights, shape)


def blend(predictions: Sequence[Prediction], weights: Sequence[float], undiluted: bool = False) -> Prediction:
    """A weighted mean. Taken at the reference price, it keeps quantiles ordered and the price response monotone.

    If `undiluted`, those that ignore the price have no say in the response to it.
    """
    if len(predictions) == 1:
        return predictions[0]

    def mean(parts: Iterable[Tensor]) -> Tensor:
        first, *rest = (weight * part for weight, part in zip(weights, parts, strict=True))
        return sum(rest, first)

    response = mean(prediction.price_weights for prediction in predictions)
    if undiluted:
        response = response / mean(each.price_weights.any(dim=-1, keepdim=True) for each in predictions).clamp(min=1e-6)
    return Prediction(
        quantiles=mean(prediction.quantiles for prediction in predictions),
        mean=mean(prediction.mean for prediction in predictions),
        price_weights=response,
        shape=1 / mean(1 / prediction.shape for prediction in predictions),
    )
