"""What a path of markdown prices is worth: revenue, less waste and the full-price sales that it displaces."""

from dataclasses import dataclass

import numpy as np

from shelfcast.config import Config
from shelfcast.data.time.timeline import Ints
from shelfcast.demand import DemandCurves, Floats, PooledCurves

from .stock import capped_mean, chance_in_stock
from .tables import priced_with

_KNOTS = 128


class Shelf:
    """Expected sales, and the chance that any stock is left, as functions of the demand met so far.

    Both are tabulated once for each of n series, since a search asks for them at thousands of demands.
    """

    def __init__(self, shape: Floats, stock: Floats, shared_luck: float = 0.0) -> None:
        """With `shared_luck`, the chance is weighted by the other targets' demand: stock stays when both are slow."""
        self._scale = np.maximum(stock, 1)
        fullness = np.linspace(1e-9, 1 - 1e-9, _KNOTS + 1)
        demand = np.where(np.isinf(stock), 1e-9, self._scale)[:, None] * fullness / (1 - fullness)
        sold = capped_mean(demand, shape[:, None], stock[:, None])
        self._sold = (sold / (demand * (1 - fullness))).astype(np.float32)  # nearly flat, so it interpolates well
        weighted = shape[:, None] + shared_luck
        self._in_stock = chance_in_stock(demand * weighted / shape[:, None], weighted, stock[:, None]).astype(
            np.float32
        )

    def after(self, demand: Floats, rows: Ints) -> tuple[Floats, Floats]:
        """Both, after the demands [n, P, T] of the series that `rows` picks."""
        room = np.reciprocal(1 + demand / self._scale[rows, None, None])
        position = (1 - room) * _KNOTS
        knot = np.minimum(np.floor(position), _KNOTS - 1)
        index, weight = knot.astype(np.intp) + (rows * (_KNOTS + 1))[:, None, None], position - knot

        def between(table: Floats) -> Floats:
            low = table.take(index)
            return low + weight * (table.ravel()[1:].take(index) - low)

        sold: Floats = between(self._sold) * demand * room
        return sold, between(self._in_stock)


@dataclass(frozen=True)
class Worth:
    """Expectations [n, P, T] by period. Waste falls in a series' last one."""

    units: Floats
    revenue: Floats
    lost_revenue: Floats
    waste: Floats
    value: Floats


class Valuer:
    """Values prices for the stocked target of some series, with the other targets' prices as planned."""

    def __init__(self, curves: DemandCurves, config: Config, rows: Ints, regular: Floats) -> None:
        data, future = config.data, curves.future
        assert data.stocked_target
        self._curves, self._rows, self._waste_cost = curves, rows, config.pricing.waste_cost
        self._channel = data.targets.index(data.stocked_target)
        self._repriced = np.flatnonzero(priced_with(data.stocked_target, config))
        self._periods = future.on_sale[rows].sum(axis=1)
        self._planned = future.prices[rows, : self._periods.max()]
        self._stock = np.maximum(future.stock[rows, self._channel], 0)
        self._drawn = curves.drawn[rows, self._channel]
        pooled = curves if isinstance(curves, PooledCurves) else None
        self._switching = pooled.switching if pooled else 0.0
        self._shelf = Shelf(curves.shape[rows, self._channel], self._stock, pooled.shared_luck if pooled else 0.0)
        unreduced = np.broadcast_to(regular[:, None, None], (len(rows), 1, self._planned.shape[1]))
        self._undisturbed = self._demand(unreduced, np.arange(len(rows)))[1]

    def worth(self, paths: Floats, some: Ints) -> Worth:
        """The worth of prices [n, P, T], for the places in `rows` that `some` lists."""
        demand, other_revenue = self._demand(paths, some)
        drawn = np.broadcast_to(self._drawn[some, None, None], (*demand.shape[:2], 1))
        sold, in_stock = self._shelf.after(np.concatenate([drawn, demand], axis=-1).cumsum(axis=-1), some)
        units = np.maximum(np.diff(sold), 0)
        # A markdown displaces other sales only until it sells out.
        present = in_stock[..., :-1]
        if self._switching:
            present = present + self._switching * (np.minimum(units / (demand + 1e-9), 1) - present)
        lost = present * (self._undisturbed[some] - other_revenue)
        stock, waste = self._stock[some, None], np.zeros_like(units)
        left = np.where(np.isfinite(stock), np.maximum(stock - sold[..., -1], 0), 0)
        waste[np.arange(len(some)), :, self._periods[some] - 1] = left
        revenue = units * paths
        value = (revenue - lost - self._waste_cost * waste).astype(np.float32, copy=False)
        return Worth(units, revenue, lost, waste, value)

    def _demand(self, paths: Floats, some: Ints) -> tuple[Floats, Floats]:
        """The stocked target's demand, and the revenue of all other targets."""
        prices = np.repeat(self._planned[some, None], paths.shape[1], axis=1)
        prices[..., self._repriced] = paths[..., None]
        demand = self._curves.mean(prices, self._rows[some])
        revenue = np.zeros(paths.shape, dtype=np.float32)
        for other in set(range(prices.shape[-1])) - {self._channel}:
            revenue += np.nan_to_num(demand[..., other] * prices[..., other], copy=False)
        return demand[..., self._channel], revenue
