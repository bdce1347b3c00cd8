"""From a network's outputs to its loss."""

import torch
from torch import Tensor

from .. import losses
from ..network import NetworkOptions
from ..outlook import decode
from ..source import Source
from .examples import Example

_MEAN_WEIGHT = 0.2
_QUANTILE_WEIGHT_BESIDE_RMSE = 0.1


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
