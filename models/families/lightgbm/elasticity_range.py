"""How the trees' one elasticity becomes a weight for each band, within the bounds that a target may have."""

from dataclasses import dataclass

import torch
from torch import Tensor

from shelfcast.data.panel.windows import Windows
from shelfcast.models.inputs.dataset import WindowDataset

START_ELASTICITY = 0.7


@dataclass(frozen=True)
class ElasticityRange:
    """By cell: a band's weight is `floor + gain x elasticity`. Between bounds, the trees start midway."""

    floor: Tensor
    gain: Tensor
    """[cell, band]."""
    most: Tensor
    """The greatest elasticity that the trees may give."""

    @classmethod
    def of(cls, dataset: WindowDataset, windows: Windows, window: Tensor, channel: Tensor) -> "ElasticityRange":
        low, high = dataset.elasticity_bounds(windows)[window, channel].unbind(-1)
        if not low.shape[1]:
            low = high = torch.full((len(window), dataset.price_features.bands), torch.nan)
        gain = (high - low) / (2 * START_ELASTICITY)
        most = torch.where(low.isnan().all(dim=1), torch.inf, 2 * START_ELASTICITY)
        return cls(low.nan_to_num(0.0), gain.nan_to_num(1.0), most)

    def weights(self, elasticity: Tensor) -> Tensor:
        return self.floor + self.gain * elasticity.minimum(self.most)[:, None]
