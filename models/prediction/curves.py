"""Demand under any price plan, from one pass through a model."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch

from shelfcast.data.time.timeline import Ints
from shelfcast.demand import Floats, Future
from shelfcast.models.inputs.batch import Prices
from shelfcast.models.inputs.price_features import discount_depth
from shelfcast.models.layers.prediction import Prediction
from shelfcast.models.layers.price_head import price_lift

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

    def mean(self, prices: Floats, rows: slice | Ints = slice(None)) -> Floats:
        horizons, future, periods = self.horizons, self.future, prices.shape[2]
        index = torch.arange(len(horizons.origins))[rows]
        prediction, shown = self.prediction[index], horizons.prices[index]
        rewound = torch.from_numpy(horizons.rewound[rows])[:, None]
        planned = discount_depth(
            torch.tensor(prices, dtype=torch.float32), torch.from_numpy(future.reference_price[rows])[:, None, None]
        )

        span = min(horizons.dataset.shape.horizon, periods + int(rewound.max()))
        since_origin = torch.arange(span) - rewound
        depth = torch.where(
            (since_origin < 0)[:, None, :, None], shown.depth[:, None, :span], _along_time(planned, since_origin)
        )
        features = horizons.dataset.price_features(Prices(depth, shown.last_depth[:, None]))
        lift = price_lift(prediction.price_weights[:, None, :span], features)
        demand = _along_time(prediction.mean[:, None, :span] * lift, torch.arange(periods) + rewound)
        return demand.numpy() * future.on_sale[rows][:, None, :periods, None]


def _along_time(values: torch.Tensor, periods: torch.Tensor) -> torch.Tensor:
    """Pick [n, T'] periods of [n, P, T, C], repeating the first and last beyond the ends."""
    index = periods.clamp(0, values.shape[2] - 1)[:, None, :, None]
    return values.gather(2, index.expand(-1, values.shape[1], -1, values.shape[3]))
