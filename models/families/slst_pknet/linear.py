"""The linear part of the forecast: dynamic co-integration, weighed over its ranges."""

import torch
from torch import Tensor, nn

from shelfcast.models.inputs.batch import Batch, Shape, Variable

from .cointegration import cointegrated_forecasts, range_lengths
from .options import SLSTPKNetOptions
from .series import Series

_KNOWN_SHARE = 0.8
"""A target with more gaps than this allows is not tested. The other gaps read as its mean."""
_GAIN = 4.0
"""Lets these few weights move faster than the learning rate would allow."""


class Cointegration(nn.Module):
    def __init__(self, shape: Shape, options: SLSTPKNetOptions) -> None:
        super().__init__()
        self.shape, self.lengths = shape, range_lengths(min(options.cointegration_range, shape.lookback))
        self._known, self._observed = (_numbers(group) * options.marketing for group in (shape.known, shape.observed))
        self._planned = [place for place, variable in enumerate(shape.known) if variable.start in self._known]
        self.weights = nn.Parameter(torch.full((len(self.lengths) * shape.horizon,), 1 / _GAIN / len(self.lengths)))

    @staticmethod
    def applies(shape: Shape, options: SLSTPKNetOptions) -> bool:
        """Whether there is any series to test the target against, and enough periods for a test."""
        features = options.marketing and _numbers((*shape.known, *shape.observed))
        return options.cointegration and bool(options.related or features) and shape.lookback >= 8

    def forward(self, batch: Batch, series: Series, otherwise: Tensor) -> tuple[Tensor, Tensor]:
        """How far the ranges' forecasts lie from `otherwise`, [B, H, C], and the share of ranges with one, [B, C]."""
        lookback, channels = self.shape.lookback, self.shape.channels
        recent = slice(lookback - self.lengths[-1], lookback)
        features = torch.cat([batch.known[:, recent, self._known], batch.observed[:, recent, self._observed]], dim=-1)
        related = series.related[:, recent].permute(0, 3, 2, 1)
        candidates = torch.cat([features.mT[:, None].expand(-1, channels, -1, -1), related], dim=2)
        plan = candidates.new_full((*candidates.shape[:3], self.shape.horizon), torch.nan)
        planned = batch.known[:, lookback:, self._known]
        planned = planned.masked_fill(batch.known_missing[:, lookback:, self._planned], torch.nan)
        plan[:, :, : len(self._known)] = planned.mT[:, None]

        target = series.sales[:, recent].mT.flatten(0, 1)
        results = cointegrated_forecasts(target, candidates.flatten(0, 1), plan.flatten(0, 1), self.lengths)
        forecasts, found = (part.unflatten(0, (-1, channels)) for part in results)
        found = found & (series.known[:, recent].float().mean(dim=1) >= _KNOWN_SHARE)[..., None]
        weights = _GAIN * self.weights.view(len(self.lengths), -1) * found[..., None]
        return (weights * (forecasts - otherwise.mT[:, :, None])).sum(dim=2).mT, found.float().mean(dim=-1)


def _numbers(variables: tuple[Variable, ...]) -> list[int]:
    """The columns of the variables that are one number."""
    return [variable.start for variable in variables if variable.stop - variable.start == 1]
