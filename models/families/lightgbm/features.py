"""One row of scale-free features for each window, period and target."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from shelfcast.data.panel.windows import Windows
from shelfcast.models.inputs.batch import Batch, Shape, Tensors
from shelfcast.models.inputs.catalogue import DEPTH_RANGE, look_up
from shelfcast.models.inputs.dataset import WindowDataset
from shelfcast.models.layers.anchor import Anchor
from shelfcast.models.training.losses import informative
from shelfcast.models.training.sampler import Sampler

from .elasticity_range import ElasticityRange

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


@dataclass(frozen=True)
class RowBuilder:
    shape: Shape
    anchor: Anchor
    names: tuple[str, ...]
    """The blocks of features. A model stores these, so a name never changes its meaning."""

    def __call__(self, batch: Batch, cells: Cells) -> Rows:
        candidates, offered = (part[cells] for part in self.anchor.candidates(batch))
        view = _CellView(batch, self.shape, *cells)
        features = torch.cat([look_up(_BLOCKS, name)(view) for name in self.names], dim=1)
        return Rows(candidates.sinh().relu(), offered, features, view.noise, batch.scale[view.window, view.channel])


@dataclass(frozen=True)
class _CellView:
    """Each block is [cell, its columns]."""

    batch: Batch
    shape: Shape
    window: Tensor
    period: Tensor
    channel: Tensor

    @cached_property
    def noise(self) -> Tensor:
        own = _noise(self.batch)[self.window, self.channel]
        return torch.cat([own, self.period[:, None], self.channel[:, None]], dim=1)

    @cached_property
    def usual(self) -> Tensor:
        """By window: the known columns' means over the look-back."""
        batch = self.batch
        return batch.known[:, : self.shape.lookback].sum(dim=1) / batch.past_present.sum(1, keepdim=True).clamp(min=1)

    @cached_property
    def _known(self) -> Tensor:
        return _with_gaps(self.batch.known, self.batch.known_missing, self.shape)

    def known(self, back: int = 0) -> Tensor:
        return self._known[self.window, self.shape.lookback + self.period - back]

    def last_values(self) -> Tensor:
        past = torch.where(self.batch.past_observed, self.batch.past_target, torch.nan)
        return past[:, -_LAST_VALUES:].mT[self.window, self.channel]

    def past_covariates(self) -> Tensor:
        batch = self.batch
        last = batch.known[:, self.shape.lookback - 1], batch.observed[:, -1]
        return torch.cat([self.usual, *last, batch.observed.mean(dim=1)], dim=1)[self.window]

    def other_targets(self) -> Tensor:
        return self.batch.past_target[self.window, -1, : self.shape.channels * (self.shape.channels > 1)]

    def calendar(self) -> Tensor:
        values = self.batch.calendar[self.window, self.shape.lookback + self.period]
        columns = (
            values[:, v.columns].argmax(1, keepdim=True) if v.name in _ONE_HOT else values[:, v.columns]
            for v in self.shape.calendar
        )
        return torch.cat([values[:, :0], *columns], dim=1)


_BLOCKS: dict[str, Callable[[_CellView], Tensor]] = {
    "categories": lambda view: view.batch.categories[:, category_columns(view.shape)][view.window],
    "noise": lambda view: view.noise,
    "last_values": _CellView.last_values,
    "summary": lambda view: view.batch.summary[view.window, view.channel],
    "past_covariates": _CellView.past_covariates,
    "static_numbers": lambda view: view.batch.static_numbers[view.window],
    "other_targets": _CellView.other_targets,
    "known": _CellView.known,
    "known_change": lambda view: view.known() - view.usual[view.window],
    "known_before": lambda view: view.known(back=1),
    "calendar": _CellView.calendar,
}
FORMAT_1_FEATURES = (
    *("categories", "noise", "last_values", "summary", "past_covariates", "static_numbers", "other_targets"),
    *("known", "known_change", "known_before", "calendar"),
)
NEW_MODELS_FEATURES = FORMAT_1_FEATURES


@dataclass(frozen=True)
class Outcomes(Tensors):
    sales: Tensor
    """As a multiple of the scale."""
    sold_out: Tensor
    depth: Tensor
    """What the trees' elasticity multiplies."""
    weight: Tensor
    least_lift: Tensor
    """The logarithm of the price's factor where that elasticity is zero."""
    most_elasticity: Tensor


def category_columns(shape: Shape) -> list[int]:
    return [place for place, codes in enumerate(shape.categories.values()) if codes <= _MOST_CODES]


def draw_rows(sampler: Sampler, build: RowBuilder, count: int, rng: Generator) -> tuple[Rows, Outcomes]:
    """About `count` cells, a few from each window."""
    dataset = sampler.dataset
    cells_each = dataset.shape.horizon * dataset.shape.channels
    windows = sampler.draw(-(-count // min(_CELLS_FROM_A_WINDOW, cells_each)), rng)
    parts = [
        _draw(dataset, sampler, build, part, _CELLS_FROM_A_WINDOW / cells_each, rng)
        for part in windows.batches(_WINDOWS_AT_ONCE)
    ]
    return Rows.concat([rows for rows, _ in parts]), Outcomes.concat([outcomes for _, outcomes in parts])


def _draw(
    dataset: WindowDataset, sampler: Sampler, build: RowBuilder, windows: Windows, share: float, rng: Generator
) -> tuple[Rows, Outcomes]:
    truth = dataset.truth(windows, sampler.bounds, ordinary=True)
    chosen = torch.from_numpy(rng.random(truth.usable.shape, dtype=np.float32) < share)
    window, period, channel = (informative(truth, dataset.config.train.sold_out) & chosen).nonzero().unbind(1)
    cells = (window, period, channel)
    rows = build(dataset.inputs(windows), cells)
    prices, allowed = dataset.prices(windows), ElasticityRange.of(dataset, windows, window, channel)
    bands = dataset.price_features(prices)[cells][:, : dataset.price_features.bands]
    free = prices.depth[cells].clamp(*DEPTH_RANGE) * bool(dataset.price_features)
    depth = torch.where(allowed.most.isinf(), free, (allowed.gain * bands).sum(dim=1))
    weight = sampler.weights(windows)[window, channel] * rows.scale
    sales, least_lift = truth.target[cells].relu() / rows.scale, (allowed.floor * bands).sum(dim=1)
    return rows, Outcomes(sales, truth.sold_out[cells], depth, weight, least_lift, allowed.most)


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
