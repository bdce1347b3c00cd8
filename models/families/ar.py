"""An autoregression for each series, fitted by least squares at each origin and applied recursively."""

from dataclasses import replace
from pathlib import Path
from typing import Self

import numpy as np
import torch
from pydantic import NonNegativeFloat, PositiveInt
from scipy.optimize import minimize_scalar
from torch import Tensor

from shelfcast.config import Config, Section
from shelfcast.data.large.compacted import Reach
from shelfcast.data.panel.windows import Windows
from shelfcast.models.inputs.batch import Prices
from shelfcast.models.inputs.catalogue import DEPTH_RANGE
from shelfcast.models.inputs.dataset import WindowDataset
from shelfcast.models.inputs.history import Cursor
from shelfcast.models.inputs.preprocessor import Preprocessor
from shelfcast.models.inputs.price_features import PriceFeatures, discount_depth
from shelfcast.models.layers.prediction import Prediction
from shelfcast.models.layers.price_head import price_lift
from shelfcast.models.training.model import FitJob, Model
from shelfcast.models.training.sampler import Sampler
from shelfcast.stored import read_manifest, write_manifest

_PERIODS_FOR_EACH_LAG = 16
_WINDOWS_FOR_ELASTICITY = 4096
_LARGEST_ELASTICITY = 6.0
_CELLS_AT_ONCE = 1 << 21


class AROptions(Section):
    order: PositiveInt | None = None
    """How many past periods predict the next. The fit reads 16 times as many. Default: the look-back."""
    ridge: NonNegativeFloat = 30.0
    """Draws the weights towards zero as strongly as this many periods would. 0 is ordinary least squares."""
    elasticity: bool = True
    """Learn one price elasticity for each target, so that plans matter. `false` reads nothing but sales."""


class AR(Model):
    Options = AROptions
    options: AROptions
    update_cost = 0.0
    elasticities: list[float]

    def fit(self, job: FitJob, earlier: Self | None = None) -> None:
        """Only the elasticities are kept: a series' own weights come from its history at the origin."""
        dataset, sampler = job.dataset, Sampler(job.dataset, job.span)
        self.elasticities = [0.0] * self.shape.channels
        if self.options.elasticity and dataset.price_features and not dataset.pooled and len(sampler):
            windows = sampler.draw(_WINDOWS_FOR_ELASTICITY, np.random.default_rng(job.seed), training=False)
            sales, depth = _history(dataset, dataset.history.locate(windows), self.shape.lookback)
            self.elasticities = [_elasticity(*pair) for pair in zip(sales.unbind(1), depth.unbind(1), strict=True)]

    def save(self, folder: Path) -> None:
        write_manifest(folder / "ar.json", {"elasticities": self.elasticities})

    def restore(self, folder: Path) -> None:
        self.elasticities = read_manifest(folder / "ar.json")["elasticities"]

    def predict(self, dataset: WindowDataset, windows: Windows) -> Prediction:
        order = self.options.order or self.shape.lookback
        at_once = max(1, _CELLS_AT_ONCE // (_PERIODS_FOR_EACH_LAG * order**2 * self.shape.channels))
        return Prediction.concat([self._predict(dataset, part, order) for part in windows.batches(at_once)])

    def reach(self, config: Config, preprocessor: Preprocessor) -> Reach:
        return Reach(0, _PERIODS_FOR_EACH_LAG * (self.options.order or self.shape.lookback))

    def _predict(self, dataset: WindowDataset, windows: Windows, order: int) -> Prediction:
        at, weights = dataset.history.locate(windows), self._weights(dataset, windows)
        periods = int(np.clip((at.row - at.start).max(), order + 1, _PERIODS_FOR_EACH_LAG * order))
        sales, depth = _history(dataset, at, periods)
        shared = dataset.baseline(at).price_weights if self.options.elasticity and dataset.pooled else None
        if shared is None:
            bands = dataset.price_features(Prices(depth.mT, depth[..., 0]))[..., : weights.shape[-1]]
            at_reference = sales / price_lift(weights, bands).mT
        else:
            at_reference = _without_markdowns(sales, depth, shared, dataset.price_features)
        mean, spread = (
            part.mT.float() for part in autoregress(at_reference, order, self.shape.horizon, self.options.ridge)
        )
        scale = dataset.scale(windows)[:, None]
        mean, spread = (torch.where(part.isnan(), scale, part) for part in (mean, spread))
        prediction = Prediction.normal(mean.numpy(), spread.numpy(), dataset.levels, dataset.price_features)
        prediction.price_weights[..., : dataset.price_features.bands] = weights
        return prediction if shared is None else replace(prediction, price_weights=shared)

    def _weights(self, dataset: WindowDataset, windows: Windows) -> Tensor:
        """[B, 1, C, band]: the middle of a target's bounds, or where it has none, this model's own elasticity."""
        own = torch.tensor(self.elasticities)[:, None].expand(len(windows), -1, dataset.price_features.bands)
        middle = dataset.elasticity_bounds(windows).mean(dim=-1)
        if self.options.elasticity and middle.numel():
            own = torch.where(middle.isnan(), own, middle)
        return own[:, None]


def autoregress(history: Tensor, order: int, horizon: int, ridge: float) -> tuple[Tensor, Tensor]:
    """Histories [..., T], NaN where unknown, to forecasts and their standard errors, [..., horizon].

    Forecasts are NaN where nothing is known, and errors where only one value is.
    """
    history, known = history.double(), ~history.isnan()
    level = history.nanmean(dim=-1, keepdim=True)
    spread = ((history - level).square().nansum(-1, keepdim=True) / (known.sum(-1, keepdim=True) - 1)).sqrt()
    standard = ((history - level) / spread.clamp(min=1e-9)).nan_to_num(0.0)
    used = known & (known.cumsum(dim=-1) > order)
    weights, variance = _least_squares(standard, used[..., order:], order, ridge)

    reach = 2 * standard.abs().amax(dim=-1)  # an explosive fit stops here
    path, response = standard[..., -order:], torch.zeros_like(standard[..., -order:])
    response[..., -1] = 1
    for _ in range(horizon):
        value = ((path[..., -order:] * weights[..., 1:]).sum(dim=-1) + weights[..., 0]).clamp(-reach, reach)
        path = torch.cat([path, value[..., None]], dim=-1)
        echo = (response[..., -order:] * weights[..., 1:]).sum(dim=-1, keepdim=True).clamp(-3, 3)
        response = torch.cat([response, echo], dim=-1)
    errors = (variance[..., None] * response[..., order - 1 : -1].square().cumsum(dim=-1)).sqrt()
    return level + path[..., order:] * spread.nan_to_num(0.0), errors * spread


def _least_squares(standard: Tensor, used: Tensor, order: int, ridge: float) -> tuple[Tensor, Tensor]:
    """The constant and the weights of the lags, oldest first, and the variance of what they leave unexplained."""
    lags, target = standard[..., :-1].unfold(-1, order, 1), standard[..., order:] * used
    design = torch.cat([torch.ones_like(lags[..., :1]), lags], dim=-1) * used[..., None]
    gram = design.mT @ design + (ridge + 1e-8) * torch.eye(order + 1)
    weights = torch.linalg.solve(gram, design.mT @ target[..., None])
    squares, spare = (target - (design @ weights)[..., 0]).square().sum(dim=-1), used.sum(dim=-1) - order - 1
    return weights[..., 0], torch.where(spare > order, squares / spare, 1.0)


def _history(dataset: WindowDataset, at: Cursor, periods: int) -> tuple[Tensor, Tensor]:
    """Sales, NaN where unknown at the origin, and discount depths: both [B, C, periods]."""
    sales = torch.from_numpy(dataset.history.past(at, at.rows(-periods, 0)))
    prices, reference = map(torch.from_numpy, dataset.price_paths(at, -periods, 0))
    return sales.mT, discount_depth(prices, reference[:, None]).clamp(*DEPTH_RANGE).mT


def _without_markdowns(sales: Tensor, depth: Tensor, weights: Tensor, features: PriceFeatures) -> Tensor:
    """[B, C, periods]: sales at the reference price, by a pooled demand model's response."""
    values, count = features(Prices(depth.mT, depth[..., 0])), features.log_linear
    switched = (weights[..., count:] * values[..., count:]).sum(dim=-1).mT * sales[
        :, features.stocked, None
    ].nan_to_num()
    return (sales + switched) / price_lift(weights[..., :count], values[..., :count]).mT


def _elasticity(sales: Tensor, depth: Tensor) -> float:
    """The Poisson estimate from windows [B, T] that each have a level of their own. 0 if the price never moves."""
    known, sold, depth = ~sales.isnan(), sales.nan_to_num(0.0).clamp(min=0).double(), depth.double()

    def loss(elasticity: float) -> float:
        shares = (elasticity * depth).masked_fill(~known, -1e9).log_softmax(dim=1)
        return float(-(sold * shares).sum() / sold.sum().clamp(min=1e-9))

    best = minimize_scalar(loss, bounds=(0, _LARGEST_ELASTICITY), method="bounded")
    return float(best.x) if best.fun < loss(0.0) - 1e-9 else 0.0
