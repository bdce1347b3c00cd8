"""Demand under any price plan, from one pass through a model."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch

from shelfcast.data.time.timeline import Ints
from shelfcast.demand import Floats, Future
from shelfcast.models.inputs.batch import Prices
from shelfcast.models.inputs.price_features import discount_depth
from shelfcast.models.layers.prediction import Prediction
from shelfcast.models.layers.price_head import demand_from_sums

from .horizons import ForecastHorizons


@dataclass(frozen=True)
class Curves:
    """`DemandCurves` from one prediction: a plan changes only the price head's factor."""

    horizons: ForecastHorizons
    prediction: Prediction

    @cached_property
    def future(self) -> Future:
        horizons, dataset = self.horizons, self.horizons.dataset
        at, periods = dataset.history.locate(horizons.origins), int(horizons.periods.max(initial=1))
        return Future(
            series=horizons.origins.series,
            ticks=dataset.ticks(at)[:, :periods],
            on_sale=np.arange(periods) < horizons.periods[:, None],
            prices=dataset.price_paths(at, 0, periods)[0],
            reference_price=dataset.price_paths(horizons.at, 0, 0)[1],
            stock=horizons.stock,
        )

    @cached_property
    def drawn(self) -> Floats:
        demand = self.prediction.at(self.horizons.prices, self.horizons.dataset.price_features).mean.numpy()
        drawn: Floats = (demand * (self.horizons.lead < 1)[..., None]).sum(axis=1) + self.horizons.unseen_demand(demand)
        return drawn

    @property
    def shape(self) -> Floats:
        return self.prediction.shape.numpy()

    @property
    def shared_luck(self) -> float:
        pooled, data = self.horizons.dataset.pooled, self.horizons.dataset.config.data
        others = [place for place, target in enumerate(data.targets) if target != data.stocked_target]
        return min(float(pooled.model.dispersion[3, others].mean()), 1.0) if pooled and others else 0.0

    @property
    def switching(self) -> float:
        pooled = self.horizons.dataset.pooled
        return pooled.model.switching if pooled else 0.0

    def mean(self, prices: Floats, rows: slice | Ints = slice(None)) -> Floats:
        index = torch.arange(len(self.horizons.origins))[rows]
        span = min(self.horizons.dataset.shape.horizon, prices.shape[2] + int(self.horizons.rewound[rows].max()))
        prediction, features = self.prediction[index], self.horizons.dataset.price_features
        sums = features.weighted(self._paths(prices, rows, span), prediction.price_weights[:, None, :span])
        demand = demand_from_sums(prediction.mean[:, None, :span], *sums, features)
        return self._from_origin(demand, rows, prices.shape[2])

    def forecast_mean(self, prices: Floats) -> Floats:
        paths = self._paths(prices, slice(None), self.horizons.dataset.shape.horizon)
        plans = (Prices(depth, paths.last_depth[:, 0]) for depth in paths.depth.unbind(1))
        demand = np.stack([self.horizons.with_recovery(self.prediction, plan) for plan in plans], axis=1)
        return self._from_origin(torch.from_numpy(demand), slice(None), prices.shape[2])

    def alternatives(self, rows: Ints) -> list["Curves"]:
        """By draws of the pooled demand model, with the correction that networks make to it."""
        dataset, prediction = self.horizons.dataset, self.prediction[torch.from_numpy(rows)]
        if not dataset.pooled:
            return []
        horizons = ForecastHorizons(dataset, self.horizons.origins[rows])
        at, correction = horizons.at, prediction.mean / dataset.baseline(horizons.at).mean
        return [
            Curves(horizons, replace(prediction, mean=correction * drawn.mean, price_weights=drawn.price_weights))
            for drawn in dataset.pooled.drawn_baselines(at.series, at.slot, at.known, dataset.shape.horizon)
        ]

    def _paths(self, prices: Floats, rows: slice | Ints, span: int) -> Prices:
        """Plans [n, P, T, C] from the origin on, over the first periods of the windows, after the prices shown."""
        shown = self.horizons.prices[torch.arange(len(self.horizons.origins))[rows]]
        reference = torch.from_numpy(self.future.reference_price[rows])[:, None, None]
        planned = discount_depth(torch.tensor(prices, dtype=torch.float32), reference)
        since_origin = torch.arange(span) - torch.from_numpy(self.horizons.rewound[rows])[:, None]
        before = (since_origin < 0)[:, None, :, None]
        depth = torch.where(before, shown.depth[:, None, :span], _along_time(planned, since_origin))
        return Prices(depth, shown.last_depth[:, None])

    def _from_origin(self, demand: torch.Tensor, rows: slice | Ints, periods: int) -> Floats:
        ahead = _along_time(demand, torch.arange(periods) + torch.from_numpy(self.horizons.rewound[rows])[:, None])
        selling = self.future.on_sale[rows][:, :periods]
        return ahead.numpy() * (selling & self.horizons.is_open[rows][:, : selling.shape[1]])[:, None, :, None]


def _along_time(values: torch.Tensor, periods: torch.Tensor) -> torch.Tensor:
    """Pick [n, T'] periods of [n, P, T, C], repeating the first and last beyond the ends."""
    index = periods.clamp(0, values.shape[2] - 1)[:, None, :, None]
    return values.gather(2, index.expand(-1, values.shape[1], -1, values.shape[3]))
