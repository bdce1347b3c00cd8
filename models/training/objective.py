"""From windows to the loss of a network."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from shelfcast.data.windows import Windows

from .. import losses
from ..batch import Batch, Prices, Truth
from ..network import Network, NetworkOptions
from ..outlook import decode
from ..sampler import Sampler
from ..source import Source

_UNKNOWN_SHARE = 0.1
"""How often a static category is hidden, which trains the code that new stores and products get."""
_MEAN_WEIGHT = 0.2
_QUANTILE_WEIGHT_BESIDE_RMSE = 0.1


@dataclass(frozen=True)
class Example:
    batch: Batch
    prices: Prices
    truth: Truth
    scale: Tensor
    weights: Tensor

    @classmethod
    def of(
        cls, network: Network, sampler: Sampler, windows: Windows, rng: np.random.Generator | None = None
    ) -> "Example":
        """With a generator, for training: some categories are hidden."""
        source = sampler.source
        batch = network.inputs(source, windows)
        if rng is not None:
            shown = torch.from_numpy(rng.random(batch.categories.shape) >= _UNKNOWN_SHARE)
            batch = replace(batch, categories=batch.categories * shown)
        truth = source.truth(windows, sampler.bounds)
        return cls(batch, source.prices(windows), truth, source.scale(windows), sampler.weights(windows))

    def to(self, device: torch.device) -> "Example":
        return Example(*(part.to(device) for part in vars(self).values()))


def objective(raw: Tensor, example: Example, source: Source, options: NetworkOptions | None = None) -> Tensor:
    """The loss of a network's outputs, in full precision whatever the network ran in.

    Without options it is the loss of the distribution alone, on which fits are compared.
    """
    with torch.autocast(raw.device.type, enabled=False):
        truth, weights = example.truth, example.weights
        outlook = decode(raw, example.scale, len(source.levels), source.head).at(example.prices, source.head)
        sold_out, target, used = source.config.train.sold_out, truth.target, truth.usable
        if source.config.data.counts:
            spread = losses.count_loss(outlook, truth)
        else:
            spread = losses.pinball(outlook.quantiles, source.levels.to(raw.device), truth, sold_out)
            target, used = losses.completed_target(outlook, truth), losses.informative(truth, sold_out)
        loss = (spread * weights).sum() / len(raw)
        if options is None:
            return loss
        if options.loss == "rmse":
            squares = ((outlook.mean - target) ** 2 * used).sum() / used.sum().clamp(min=1)
            return (squares + 1e-12).sqrt() / example.scale.mean() + _QUANTILE_WEIGHT_BESIDE_RMSE * loss
        if source.config.data.counts:
            return loss
        return loss + _MEAN_WEIGHT * (losses.poisson_deviance(outlook.mean, target, used) * weights).sum() / len(raw)
