"""From a network's outputs to its loss."""

import torch
from torch import Tensor

from shelfcast.models.inputs.dataset import WindowDataset
from shelfcast.models.layers.network import NetworkOptions
from shelfcast.models.layers.prediction import decode

from . import losses
from .examples import Example

_MEAN_WEIGHT = 0.2
_QUANTILE_WEIGHT_BESIDE_RMSE = 0.1


def objective(raw: Tensor, example: Example, dataset: WindowDataset, options: NetworkOptions | None = None) -> Tensor:
    """The loss of a network's outputs, in full precision whatever the network ran in.

    Without options it is the loss of the distribution alone, on which fits are compared.
    """
    with torch.autocast(raw.device.type, enabled=False):
        truth, scale, sold_out = example.truth, example.batch.scale, dataset.config.train.sold_out
        at_reference = decode(raw, example.batch, len(dataset.levels), dataset.price_features)
        prediction = at_reference.within(example.elasticity_bounds).lifted(
            example.price_features, dataset.price_features
        )

        def averaged(by_window: Tensor) -> Tensor:
            return (by_window * (example.weights / len(raw))).sum()

        counts, target, used = dataset.config.data.counts, truth.target, truth.usable
        if counts:
            spread = losses.count_loss(prediction, truth)
        else:
            spread = losses.pinball(prediction.quantiles, dataset.levels.to(raw.device), truth, sold_out)
            target, used = losses.completed_target(prediction, truth), losses.informative(truth, sold_out)
        if options and options.loss == "rmse":
            squares = ((prediction.mean - target) ** 2 * used).sum() / used.sum().clamp(min=1)
            return (squares + 1e-12).sqrt() / scale.mean() + _QUANTILE_WEIGHT_BESIDE_RMSE * averaged(spread)
        if options is None or counts:
            return averaged(spread)
        return averaged(spread.add(losses.poisson_deviance(prediction.mean, target, used), alpha=_MEAN_WEIGHT))
