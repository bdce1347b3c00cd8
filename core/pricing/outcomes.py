"""From demand under one plan to its forecast, and to each series' units, revenue and waste."""

from functools import cached_property

import numpy as np
import polars as pl

from shelfcast.data.panel import Panel
from shelfcast.data.time.timeline import Ints
from shelfcast.demand import Floats, Predicts
from shelfcast.evaluation.metrics import quantile_column

from .stock import Doubles, expected_sales, sales_quantiles
from .tables import as_written, keyed

_DRAWS = 1000
_DRAWS_AT_ONCE = 1 << 21


class Outcomes:
    """One pass through a model, for the live series of a panel. Arrays that are passed in are [N, T, C]."""

    def __init__(self, model: Predicts, panel: Panel) -> None:
        self.model, self.panel, self.curves = model, panel, model.curves(panel)
        self.levels, self.targets = panel.config.quantiles, pl.Series("target", panel.config.data.targets)
        on_sale = self.curves.future.on_sale
        self._covered = on_sale & (np.arange(on_sale.shape[1]) < panel.config.horizon)
        self._cells = np.nonzero(np.repeat(self._covered[:, None], len(self.targets), axis=1))

    def forecast(self, demand: Floats) -> pl.DataFrame:
        """The columns of the published forecast."""
        mean, quantiles = self._by_period(demand.swapaxes(1, 2).astype(np.float64))
        return self._labels.with_columns(mean=mean, **dict(zip(self._quantile_names, quantiles.T, strict=True))).select(
            pl.exclude("origin"), "origin"
        )

    def summary(self, demand: Floats, prices: Floats, forecast: pl.DataFrame) -> pl.DataFrame:
        """One row for each series and target. Revenue is null without a price, and waste without a stock."""
        rates, charged = demand.swapaxes(1, 2).astype(np.float64), as_written(prices.swapaxes(1, 2))
        counts = self.panel.config.data.counts
        figures = self._under_stock(rates, charged) if counts else self._summed(forecast, charged)
        series, channel = np.indices(rates.shape[:2]).reshape(2, -1)
        columns = {"target": self.targets.gather(channel)}
        for name, values in figures.items():
            names = (name, *(f"{name}_{quantile}" for quantile in self._quantile_names))
            by_row = values.reshape(len(series), -1).T
            columns |= {label: pl.Series(row, nan_to_null=True) for label, row in zip(names, by_row, strict=True)}
        return keyed(self.panel, self.curves.future.series[series], pl.DataFrame(columns))

    @property
    def _quantile_names(self) -> list[str]:
        return [quantile_column(level) for level in self.levels]

    @cached_property
    def _labels(self) -> pl.DataFrame:
        (series, channel, period), future, clock = self._cells, self.curves.future, self.panel.clock
        labels = {
            "target": self.targets.gather(channel),
            "time": clock.labels(future.ticks[series, period]),
            "origin": clock.labels(np.full(len(series), self.panel.origin)),
        }
        return keyed(self.panel, future.series[series], pl.DataFrame(labels))

    @cached_property
    def _published(self) -> tuple[Doubles, Doubles]:
        """The mean and the quantiles of each cell under the panel's own plan."""
        on = [*self.panel.config.data.keys, "target", "time"]
        rows = self._labels.join(self.model.forecast(self.panel), on=on, how="left", maintain_order="left")
        return rows["mean"].to_numpy(), rows.select(self._quantile_names).to_numpy()

    def _by_period(self, rates: Doubles) -> tuple[Doubles, Doubles]:
        cells, curves = self._cells, self.curves
        if not self.panel.config.data.counts:
            # A price scales the mean and every quantile by one factor.
            mean, quantiles = self._published
            lift = np.divide(rates[cells], mean, out=np.ones_like(mean), where=mean > 0)
            return rates[cells], quantiles * lift[:, None]
        before = curves.drawn[..., None] + rates.cumsum(axis=-1) - rates
        shape, stock = curves.shape[cells[:2]], curves.future.stock[cells[:2]]
        quantiles = sales_quantiles(np.maximum(before[cells], 0), rates[cells], shape, stock, self.levels)
        return self._sold(rates)[..., 1:][cells], quantiles

    def _sold(self, rates: Doubles) -> Doubles:
        """Expected sales between the last scan and the origin, and then in each period."""
        curves = self.curves
        return expected_sales(np.concatenate([curves.drawn[..., None], rates], -1), curves.shape, curves.future.stock)

    def _summed(self, forecast: pl.DataFrame, prices: Doubles) -> dict[str, Doubles]:
        """[N, C, mean and quantiles]. Adding up quantiles takes the periods to move together: the widest case."""
        by_period = np.zeros((*prices.shape, 1 + len(self.levels)))
        by_period[self._cells] = forecast.select("mean", *self._quantile_names).to_numpy()
        units = by_period.sum(axis=2)
        return {"units": units, "revenue": (by_period * prices[..., None]).sum(axis=2), "waste": units * np.nan}

    def _under_stock(self, rates: Doubles, prices: Doubles) -> dict[str, Doubles]:
        """[N, C, mean and quantiles]."""
        drawn, shape, stock = self.curves.drawn, self.curves.shape, self.curves.future.stock
        sold, total = self._sold(rates), rates.sum(axis=-1)
        units = sales_quantiles(drawn, total, shape, stock, self.levels)
        gone = sales_quantiles(0, drawn + total, shape, stock, [1 - level for level in self.levels])
        cap = np.where(np.isfinite(stock), stock, np.nan)[..., None]

        revenue = units * prices[..., :1]
        varies = (np.diff(prices) != 0).any(axis=-1) & ~np.isnan(prices).any(axis=-1)
        revenue[varies] = _revenue_quantiles(
            rates[varies], prices[varies], drawn[varies], shape[varies], stock[varies], self.levels
        )
        sales = sold[..., 1:]
        return {
            "units": np.dstack([sales.sum(axis=-1), units]),
            "revenue": np.dstack([(sales * prices).sum(axis=-1), revenue]),
            "waste": np.maximum(cap - np.dstack([sold.sum(axis=-1), gone]), 0),
        }


def _revenue_quantiles(
    rates: Doubles, prices: Doubles, drawn: Floats, shape: Floats, stock: Floats, levels: tuple[float, ...]
) -> Doubles:
    """[M, Q], by seeded simulation: with several prices, revenue depends on when the units sell."""
    run: Ints = np.cumsum(np.diff(prices, prepend=prices[:, :1]) != 0, axis=1) + 1
    rows, width = np.arange(len(run))[:, None], int(run.max(initial=0)) + 1
    demand, charged = np.zeros((len(run), width)), np.zeros((len(run), width))
    np.add.at(demand, (rows, run), rates)
    demand[:, 0], charged[rows, run] = drawn, prices

    random, quantiles = np.random.default_rng(0), np.zeros((len(run), len(levels)))
    for part in np.array_split(rows[:, 0], 1 + demand.size * _DRAWS // _DRAWS_AT_ONCE):
        spread = shape[part, None, None]
        wanted = random.poisson(demand[part, None] * random.gamma(spread, 1 / spread, (len(part), _DRAWS, 1)))
        sold = np.diff(np.minimum(wanted.cumsum(axis=-1), np.maximum(stock[part, None, None], 0)), prepend=0)
        revenue = (sold * charged[part, None]).sum(axis=-1)
        quantiles[part] = np.quantile(revenue, levels, axis=1, method="inverted_cdf").T
    return quantiles
