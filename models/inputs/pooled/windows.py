"""The pooled model's forecast for some windows."""

import numpy as np
import torch
from numpy.typing import NDArray

from shelfcast.models.inputs.batch import Baseline, Prices
from shelfcast.models.inputs.price_features import PriceFeatures

from .axes import Cells, Doubles
from .design import Coefficients
from .model import PERSISTENCE, PooledModel
from .rates import LOG_LIMIT
from .records import RUN_IN, depths
from .regression import excess_response


class PooledWindows:
    """What does not depend on the model's estimates is worked out once."""

    def __init__(
        self, origins: Cells, has_past: NDArray[np.bool_], horizon: int, layout: Coefficients, features: PriceFeatures
    ) -> None:
        self._has_past, self._horizon, self._layout, self._kinds = has_past, horizon, layout, np.array(features.kinds)
        slots = origins.slot[:, None] + np.arange(horizon)
        self._design = layout.design(Cells(origins.panel, np.repeat(origins.series, horizon), slots.ravel()))
        spikes = PriceFeatures(np.array(features.names)[self._kinds == "spike"].tolist(), origins.panel.config)
        self._spikes = _before(origins, spikes)
        self._fading = np.array([numbers[0] for numbers in spikes.numbers]) ** np.arange(1, horizon + 1)[:, None]

    def baseline(self, model: PooledModel, shape: NDArray[np.floating], rate: NDArray[np.floating]) -> Baseline:
        """`shape` and `rate`, [B, C], are the posterior of the luck of the series that have a past."""
        weights = self._weights(model)
        levels = (self._design.level(model.coefficients * self._layout.mask(c)) for c in range(len(model.weights)))
        logs = np.stack(list(levels), axis=-1).reshape(len(weights), self._horizon, -1)
        logs -= (weights * model.centre[:, :PERSISTENCE]).sum(axis=-1)[:, None]
        # The price head sees only the cuts within the window.
        logs += ((self._spikes * weights[..., self._kinds == "spike"]) @ self._fading.T).swapaxes(1, 2)

        shape, rate = (np.where(self._has_past[:, None], each, 1 / model.dispersion[0]) for each in (shape, rate))
        noise = model.dispersion[1] + model.dispersion[2] / model.interval_length
        mean = np.exp(logs.clip(-2 * LOG_LIMIT, LOG_LIMIT)) * (shape / rate)[:, None]
        # The count distribution takes each unit for a buyer, so it lacks the noise of larger packs.
        noise = noise + (model.packs - 1).clip(min=0) / np.maximum(mean.sum(axis=1), model.packs)
        parts = mean, weights[:, None], 1 / ((1 + 1 / shape) * (1 + noise) - 1)
        return Baseline(*(torch.from_numpy(part.astype(np.float32)) for part in parts))

    def _weights(self, model: PooledModel) -> Doubles:
        """[B, C, W]."""
        series = self._design.series
        weights = np.tile(model.weights[:, :PERSISTENCE], (series.matrix.shape[0], 1, 1))
        for channel in range(len(model.weights)):
            for kind in set(self._kinds):
                excess = excess_response(series, model.coefficients * self._layout.mask(channel, kind))
                weights[:, channel, self._kinds == kind] *= 1 + excess[:, None]
        return weights[series.index[:: self._horizon]]


def _before(origins: Cells, features: PriceFeatures) -> NDArray[np.float32]:
    """[B, C, W]: some price features in the period before each origin."""
    panel = origins.panel
    first, stop = panel.offsets[origins.series, None], panel.offsets[origins.series + 1, None]
    rows = first + origins.age()[:, None] + np.arange(-RUN_IN - 1, 0)
    depth = depths(panel, rows * ((rows >= first) & (rows < stop)), first * (stop > first))
    return features(Prices(depth[:, 1:], depth[:, 0]))[:, -1].numpy()
