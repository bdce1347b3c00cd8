"""Forecasts from given origins: the windows to ask a model for, and what its answer means in units sold."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl
import torch
from numpy.typing import NDArray

from shelfcast.data.panel import NEVER
from shelfcast.data.timeline import Ints
from shelfcast.data.windows import Windows
from shelfcast.demand import Floats, Future
from shelfcast.evaluation.metrics import quantile_column
from shelfcast.pricing.stock import expected_sales, sales_quantiles

from .batch import Prices
from .outlook import Outlook
from .source import Source, discount_depth

Cells = tuple[Ints, Ints, Ints]
"""Positions by window, period and target."""


class Request:
    """An interval on display has no known total, so its window starts where it did, `rewound` periods early."""

    def __init__(self, source: Source, origins: Windows) -> None:
        self.source, self.origins = source, origins
        panel, reach, horizon = source.panel, source.shape.horizon, source.config.horizon
        at = source.history.locate(origins)
        left = panel.timeline.slot_from(panel.schedule[at.series], panel.end_tick[at.series]) - at.slot
        on_display = (at.row - at.known) * (source.config.data.kind == "intervals")
        self.rewound = np.clip(on_display, 0, reach - np.minimum(horizon, left))
        self._unseen = np.maximum(on_display - self.rewound, 0)
        self.periods = np.minimum(left, np.where(panel.end_tick[at.series] == NEVER, horizon, reach - self.rewound))
        """How many periods from the origin on can be forecast."""
        self.windows = Windows(origins.series, panel.timeline.ticks.take(at.slot - self.rewound, mode="clip"))
        self.at = source.history.locate(self.windows)
        self.stock = source.history.stock_left(at.series, at.known).astype(np.float32)
        self.lead = np.arange(reach) - self.rewound[:, None] + 1
        """[B, H]: 1 at the origin."""
        self.in_horizon = (self.lead >= 1) & (self.lead <= np.minimum(self.periods, horizon)[:, None])

    @cached_property
    def prices(self) -> Prices:
        return self.source.prices(self.windows)

    def unseen_demand(self, demand: Floats) -> Floats:
        """[B, C]: demand before the window, where an interval is older than a window can reach."""
        return (demand[:, 0] * self._unseen[:, None]).astype(np.float32)

    def sales(self, outlook: Outlook, cells: Cells, levels: list[float], last: Ints | None = None) -> pl.DataFrame:
        """The mean and quantiles of units sold in each cell or, for count models, from it to the period `last`."""
        demand = outlook.at(self.prices, self.source.head)
        mean = demand.mean.numpy()
        if self.source.config.data.counts:
            means, quantiles = self._under_stock(
                mean, outlook.shape.numpy(), cells, levels, cells[1] if last is None else last
            )
        else:
            wanted = [self.source.encoder.levels.index(level) for level in levels]
            means, quantiles = mean[cells], demand.quantiles.numpy()[cells][:, wanted]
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
        clock = self.source.panel.clock
        return pl.DataFrame(
            {
                "target": pl.Series(self.source.shape.targets).gather(channel),
                "time": clock.labels(self.source.ticks(self.at)[window, period]),
                "origin": clock.labels(self.origins.tick).gather(window),
            }
        )


@dataclass(frozen=True)
class Curves:
    """`DemandCurves` from one outlook: a plan changes only the price head's factor."""

    request: Request
    outlook: Outlook

    @cached_property
    def future(self) -> Future:
        request, source = self.request, self.request.source
        at, periods = source.history.locate(request.origins), int(request.periods.max(initial=1))
        return Future(
            series=request.origins.series,
            ticks=source.ticks(at)[:, :periods],
            on_sale=np.arange(periods) < request.periods[:, None],
            prices=source.price_paths(at, 0, periods)[0],
            reference_price=source.price_paths(request.at, 0, 0)[1],
            stock=request.stock,
        )

    @cached_property
    def drawn(self) -> Floats:
        demand = self.outlook.at(self.request.prices, self.request.source.head).mean.numpy()
        drawn: Floats = (demand * (self.request.lead < 1)[..., None]).sum(axis=1) + self.request.unseen_demand(demand)
        return drawn

    @property
    def shape(self) -> Floats:
        return self.outlook.shape.numpy()

    def mean(self, prices: Floats, rows: slice | Ints = slice(None)) -> Floats:
        request, future, periods = self.request, self.future, prices.shape[2]
        index = torch.arange(len(request.origins))[rows]
        outlook, shown = self.outlook[index], request.prices[index]
        rewound = torch.from_numpy(request.rewound[rows])[:, None]
        planned = discount_depth(
            torch.tensor(prices, dtype=torch.float32), torch.from_numpy(future.reference_price[rows])[:, None, None]
        )

        span = min(request.source.shape.horizon, periods + int(rewound.max()))
        since_origin = torch.arange(span) - rewound
        depth = torch.where(
            (since_origin < 0)[:, None, :, None], shown.depth[:, None, :span], _along_time(planned, since_origin)
        )
        lift = request.source.head.lift(outlook.price_weights[:, None, :span], Prices(depth, shown.last_depth[:, None]))
        demand = _along_time(outlook.mean[:, None, :span] * lift, torch.arange(periods) + rewound)
        return demand.numpy() * future.on_sale[rows][:, None, :periods, None]


def _along_time(values: torch.Tensor, periods: torch.Tensor) -> torch.Tensor:
    """Pick [n, T'] periods of [n, P, T, C], repeating the first and last beyond the ends."""
    index = periods.clamp(0, values.shape[2] - 1)[:, None, :, None]
    return values.gather(2, index.expand(-1, values.shape[1], -1, values.shape[3]))
