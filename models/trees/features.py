"""One row of scale-free features for each window, period and target."""

from dataclasses import dataclass

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from shelfcast.data.windows import Windows

from ..batch import Batch, Shape, Tensors
from ..layers import Anchor
from ..losses import informative
from ..price_head import KNOTS
from ..sampler import Sampler
from ..source import Source

Cells = tuple[Tensor, Tensor, Tensor]
_LAST_VALUES = 4
_MOST_CODES = 300
"""Trees overfit a category with more values than this, and learn such series from their sales instead."""
_CELLS_FROM_A_WINDOW, _WINDOWS_AT_ONCE = 6, 1024
_ONE_HOT = ("weekday", "month")


@dataclass(frozen=True)
class Rows(Tensors):
    """The first axis is the cell."""

    candidates: Tensor
    offered: Tensor
    """The anchor's simple forecasts, as multiples of the scale."""
    features: Tensor
    """Static categories come first."""
    noise_features: Tensor
    """The few that say how uncertain a forecast is."""
    scale: Tensor

    @classmethod
    def of(cls, batch: Batch, shape: Shape, anchor: Anchor, cells: Cells) -> "Rows":
        window, period, channel = cells
        candidates, offered = (part[cells] for part in anchor.candidates(batch))
        ahead = shape.lookback + period
        known = _with_gaps(batch.known, batch.known_missing, shape)
        usual = batch.known[:, : shape.lookback].sum(dim=1) / batch.past_present.sum(dim=1, keepdim=True).clamp(min=1)
        calendar = batch.calendar[window, ahead]
        noise = torch.cat([_noise(batch)[window, channel], period[:, None], channel[:, None]], dim=1)
        by_window = [usual, batch.known[:, shape.lookback - 1], batch.observed[:, -1], batch.observed.mean(dim=1)]
        features = [
            batch.categories[:, category_columns(shape)][window],
            noise,
            torch.where(batch.past_observed, batch.past_target, torch.nan)[:, -_LAST_VALUES:].mT[window, channel],
            batch.summary[window, channel],
            torch.cat(
                [*by_window, batch.static_numbers, batch.past_target[:, -1, : shape.channels * (shape.channels > 1)]],
                dim=1,
            )[window],
            known[window, ahead],
            known[window, ahead] - usual[window],
            known[window, ahead - 1],
            *(
                calendar[:, v.columns].argmax(1, keepdim=True) if v.name in _ONE_HOT else calendar[:, v.columns]
                for v in shape.calendar
            ),
        ]
        return cls(candidates.sinh().relu(), offered, torch.cat(features, dim=1), noise, batch.scale[window, channel])


@dataclass(frozen=True)
class Outcomes(Tensors):
    sales: Tensor
    """As a multiple of the scale."""
    sold_out: Tensor
    depth: Tensor
    weight: Tensor


def category_columns(shape: Shape) -> list[int]:
    return [place for place, codes in enumerate(shape.categories.values()) if codes <= _MOST_CODES]


def draw_rows(sampler: Sampler, anchor: Anchor, count: int, rng: Generator) -> tuple[Rows, Outcomes]:
    """About `count` cells, a few from each window."""
    source = sampler.source
    cells_each = source.shape.horizon * source.shape.channels
    windows = sampler.draw(-(-count // min(_CELLS_FROM_A_WINDOW, cells_each)), rng)
    parts = [
        _draw(source, sampler, anchor, part, _CELLS_FROM_A_WINDOW / cells_each, rng)
        for part in windows.batches(_WINDOWS_AT_ONCE)
    ]
    return Rows.concat([rows for rows, _ in parts]), Outcomes.concat([outcomes for _, outcomes in parts])


def _draw(
    source: Source, sampler: Sampler, anchor: Anchor, windows: Windows, share: float, rng: Generator
) -> tuple[Rows, Outcomes]:
    truth = source.truth(windows, sampler.bounds)
    chosen = torch.from_numpy(rng.random(truth.usable.shape, dtype=np.float32) < share)
    window, period, channel = (informative(truth, source.config.train.sold_out) & chosen).nonzero().unbind(1)
    cells = (window, period, channel)
    rows = Rows.of(source.inputs(windows), source.shape, anchor, cells)
    depth = source.prices(windows).depth[cells].clamp(KNOTS[0], KNOTS[-1]) * source.head.active
    weight = sampler.weights(windows)[window, channel] * rows.scale
    return rows, Outcomes(truth.target[cells].relu() / rows.scale, truth.sold_out[cells], depth, weight)


def _with_gaps(known: Tensor, missing: Tensor, shape: Shape) -> Tensor:
    variable_of_column = [place for place, v in enumerate(shape.known) for _ in range(v.start, v.stop)]
    return known.masked_fill(missing[..., variable_of_column], torch.nan)


def _noise(batch: Batch) -> Tensor:
    """[B, C, 5]: the look-back's spread, its jumpiness, its share of zeros and of known values, and its level."""
    past, seen = batch.past_target, batch.past_observed
    count = seen.sum(dim=1).clamp(min=1)
    spread = ((past - (past.sum(dim=1) / count)[:, None]).abs() * seen).sum(dim=1) / count
    jumps = (past.diff(dim=1).abs() * (seen[:, 1:] & seen[:, :-1])).sum(dim=1) / count
    zeros = ((past <= 0) & seen).sum(dim=1) / count
    return torch.stack([spread, jumps, zeros, count / past.shape[1], batch.scale.log()], dim=-1)
