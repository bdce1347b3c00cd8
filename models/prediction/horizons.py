"""Forecasts from given origins: the windows to ask a model for, and what its answer means in units sold."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import polars as pl
import torch
from numpy.typing import NDArray

from shelfcast.data.grid import NEVER
from shelfcast.data.panel.closures import closed_periods
from shelfcast.data.panel.windows import Windows
from shelfcast.data.time.timeline import Ints
from shelfcast.demand import Floats
from shelfcast.evaluation.metrics import quantile_column
from shelfcast.models.inputs.batch import Prices
from shelfcast.models.inputs.dataset import WindowDataset
from shelfcast.models.inputs.pooled.model import PERSISTENCE
from shelfcast.models.inputs.price_features import DISPLACEMENT, SWITCHING
from shelfcast.models.layers.prediction import Prediction
from shelfcast.models.training.model import Model
from shelfcast.pricing.stock import chance_in_stock, expected_sales, sales_quantiles

from .occasions import Occasions

Cells = tuple[Ints, Ints, Ints]
"""Positions by window, period and target."""


class ForecastHorizons:
    """An interval on display has no known total, so its window starts where it did, `rewound` periods early."""

    def __init__(self, dataset: WindowDataset, origins: Windows) -> None:
        self.dataset, self.origins = dataset, origins
        panel, reach, horizon = dataset.panel, dataset.shape.horizon, dataset.config.horizon
        at = dataset.history.locate(origins)
        left = panel.timeline.slot_from(panel.schedule[at.series], panel.end_tick[at.series]) - at.slot
        on_display = (at.row - at.known) * (dataset.config.data.kind == "intervals")
        self.rewound = np.clip(on_display, 0, reach - np.minimum(horizon, left))
        self._unseen = np.maximum(on_display - self.rewound, 0)
        self.periods = np.minimum(left, np.where(panel.end_tick[at.series] == NEVER, horizon, reach - self.rewound))
        """How many periods from the origin on can be forecast."""
        self.windows = Windows(origins.series, panel.timeline.ticks.take(at.slot - self.rewound, mode="clip"))
        self.at = dataset.history.locate(self.windows)
        self.stock = dataset.history.stock_left(at.series, at.known).astype(np.float32)
        self.lead = np.arange(reach) - self.rewound[:, None] + 1
        """[B, H]: 1 at the origin."""
        self.in_horizon = (self.lead >= 1) & (self.lead <= np.minimum(self.periods, horizon)[:, None])

    @cached_property
    def prices(self) -> Prices:
        return self.dataset.prices(self.windows)

    @cached_property
    def is_open(self) -> NDArray[np.bool_]:
        """[B, H]: false where the sales before the origin show that nothing will sell."""
        dataset = self.dataset
        return ~closed_periods(dataset.panel, self.origins, dataset.ticks(self.at), dataset.preprocessor.years > 0)

    def when_open(self, prediction: Prediction) -> Prediction:
        if self.is_open.all():
            return prediction
        is_open = torch.from_numpy(self.is_open)[..., None]
        return replace(prediction, mean=prediction.mean * is_open, quantiles=prediction.quantiles * is_open[..., None])

    @cached_property
    def occasions(self) -> Occasions:
        return Occasions(self.dataset, self.at)

    def predict(self, model: Model, own: Prediction | None = None) -> Prediction:
        """`own` is the model's answer for the windows, if it has been asked already."""
        own = own or model.predict(self.dataset, self.windows)
        return self.occasions(own) if model.sees_ordinary_sales else own

    def unseen_demand(self, demand: Floats) -> Floats:
        """[B, C]: demand before the window, where an interval is older than a window can reach."""
        return (demand[:, 0] * self._unseen[:, None]).astype(np.float32)

    def with_recovery(self, prediction: Prediction, prices: Prices) -> Floats:
        """Mean demand [B, H, C], where the other targets regain what the markdown took once its stock may be gone."""
        dataset, features = self.dataset, self.dataset.price_features
        prediction, values = self.when_open(prediction), features(prices)
        mean = prediction.lifted(values, features).mean.numpy()
        if not (dataset.pooled and DISPLACEMENT in features.kinds):
            return mean
        persistence, kinds = dataset.pooled.model.weights[:, PERSISTENCE, None].clip(0, 1), np.array(features.kinds)
        lasting = np.where(kinds == DISPLACEMENT, persistence, kinds != SWITCHING).astype(np.float32)
        sold_out = prediction.lifted(values * torch.from_numpy(lasting), features).mean.numpy()
        stocked = features.stocked
        met = (self.unseen_demand(mean)[:, None] + mean.cumsum(axis=1) - mean / 2)[..., stocked]
        gone = 1 - chance_in_stock(met, prediction.shape.numpy()[:, stocked, None], self.stock[:, stocked, None])
        return (mean + gone[..., None] * (sold_out - mean)).astype(np.float32)

    def sales(
        self, prediction: Prediction, cells: Cells, levels: list[float], last: Ints | None = None
    ) -> pl.DataFrame:
        """The mean and quantiles of units sold in each cell or, for count models, from it to the period `last`."""
        if self.dataset.config.data.counts:
            mean = self.with_recovery(prediction, self.prices)
            means, quantiles = self._under_stock(
                mean, prediction.shape.numpy(), cells, levels, cells[1] if last is None else last
            )
        else:
            demand = self.when_open(prediction).at(self.prices, self.dataset.price_features)
            wanted = [self.dataset.preprocessor.levels.index(level) for level in levels]
            means, quantiles = demand.mean.numpy()[cells], demand.quantiles.numpy()[cells][:, wanted]
        columns = {quantile_column(level): values for level, values in zip(levels, quantiles.T, strict=True)}
        return pl.DataFrame({"mean": means, **columns}).cast(pl.Float64)

    def _under_stock(
        self, demand: Floats, shape: Floats, cells: Cells, levels: list[float], last: Ints
    ) -> tuple[NDArray[np.floating], NDArray[np.floating]]:
        window, first, channel = cells
        rates = np.concatenate([self.unseen_demand(demand)[..., None], demand.swapaxes(1, 2)], axis=-1).astype(
            np.float64
        )
        wanted, sold = rates.cumsum(axis=-1), expected_sales(rates, shape, self.stock).cumsum(axis=-1)
        before, after = (window, channel, first), (window, channel, last + 1)
        during = wanted[after] - wanted[before]
        quantiles = sales_quantiles(wanted[before], during, shape[window, channel], self.stock[window, channel], levels)
        return np.maximum(sold[after] - sold[before], 0), quantiles

    def labels(self, cells: Cells) -> pl.DataFrame:
        """`target`, `time` and `origin` of each cell."""
        window, period, channel = cells
        clock = self.dataset.panel.clock
        return pl.DataFrame(
            {
                "target": pl.Series(self.dataset.shape.targets).gather(channel),
                "time": clock.labels(self.dataset.ticks(self.at)[window, period]),
                "origin": clock.labels(self.origins.tick).gather(window),
            }
        )
