"""Conformal calibration: widening or narrowing each quantile's distance from the median, by lead time."""

from dataclasses import dataclass, replace

import torch

from shelfcast.models.layers.prediction import Prediction


@dataclass(frozen=True)
class Calibration:
    factors: list[list[float]]
    """[lead, quantile]. Leads that the backtest did not reach take the last one's."""
    median: int

    def __call__(self, prediction: Prediction) -> Prediction:
        """Applied at the reference price, before the price's factor, so the response stays monotone."""
        median = prediction.quantiles[..., self.median, None]
        quantiles = median + (prediction.quantiles - median) * torch.tensor(self.factors)[:, None]
        return replace(prediction, quantiles=quantiles).ordered()
