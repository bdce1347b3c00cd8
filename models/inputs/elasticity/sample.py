"""A bounded sample of one target's sales and prices, laid out by series and period."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from shelfcast.data.grid.quantise.transactions import store_column
from shelfcast.data.large.memory_map import let_go
from shelfcast.data.panel import Panel
from shelfcast.data.panel.windows import Span
from shelfcast.data.time.timeline import Ints
from shelfcast.models.inputs.catalogue import DEPTH_RANGE

Array = NDArray[np.float64]

MOST_CELLS, _MOST_SERIES = 300_000, 4000
_MOST_PERIODS, _MOST_YEARS = 800, 4
_FEWEST_PERIODS, _STORES_TOGETHER = 8, 4
_FREAK = 50.0
"""Sales count up to this many times a series' usual ones."""


@dataclass(frozen=True)
class Sample:
    """Arrays are [series, period]."""

    series: pl.DataFrame
    ticks: Ints
    sales: Array
    in_stock: Array
    """The share of the period with stock. It is 0 where a period is not used."""
    censored: NDArray[np.bool_]
    """It sold out, and nothing says when."""
    log_price: Array
    log_reference: Array
    known: dict[str, NDArray[np.float32]]
    """The known columns that do not follow the price."""

    @classmethod
    def draw(cls, panel: Panel, span: Span, target: str, lookback: int) -> "Sample":
        """From the newest periods of the span. It has no series that sold nothing, or is too short."""
        config, data, timeline = panel.config, panel.config.data, panel.timeline
        ticks = timeline.open_ticks()
        ticks = ticks[(ticks >= span.since.min()) & (ticks < span.until.max())]
        ticks = ticks[-min(_MOST_PERIODS, _MOST_YEARS * config.period.per_year) :]
        start, stop = Span(np.maximum(span.since, ticks[0]), span.until).row_range(panel)
        series = _some(panel, np.flatnonzero(stop - start >= _FEWEST_PERIODS), MOST_CELLS // len(ticks))[:, None]
        slots = timeline.slot_at(panel.schedule[series], ticks)
        rows = slots - panel.first_slot[series] + panel.offsets[series]
        values = panel.values[rows * ((slots >= 0) & (rows >= start[series]) & (rows < stop[series]))]
        let_go(panel.values)

        needed = [panel.columns.index(name) for name in (target, data.prices[target])]
        kept = (values[..., needed] > 0).all(axis=-1).sum(axis=1) > 1
        columns = dict(zip(panel.columns, np.moveaxis(values[kept], -1, 0), strict=True))
        sales, log_price = columns[target].astype(float), np.log(columns[data.prices[target]].astype(float))
        empty = np.nan_to_num(columns[data.stockout]) if data.stockout else np.zeros_like(sales)
        censored = (empty >= 1) & (sales > 0)
        in_stock = np.where(censored, 1.0, 1 - empty).clip(0, 1) * ~np.isnan(sales + log_price)
        usual = np.exp(np.nanmean(np.log(np.where(sales > 0, sales, np.nan)), axis=1, keepdims=True))
        reference = _trailing_mean(log_price, lookback)
        if data.reference_price:
            regular = np.log(columns[data.reference_price])
            reference = np.where(np.isnan(regular), reference, regular)
        return cls(
            series=panel.series[series[kept, 0]],
            ticks=ticks,
            sales=np.where(in_stock > 0, sales.clip(0, _FREAK * usual), 0),
            in_stock=in_stock,
            censored=censored,
            log_price=log_price,
            log_reference=reference,
            known={
                name: columns[name] for name in data.known if name not in (*data.price_columns, *data.follows_price)
            },
        )

    @cached_property
    def used(self) -> NDArray[np.bool_]:
        return self.in_stock > 0

    @cached_property
    def depth(self) -> Array:
        return np.nan_to_num(self.log_reference - self.log_price).clip(*DEPTH_RANGE)

    @cached_property
    def level(self) -> Array:
        """[series, 1]: mean sales."""
        return np.asarray(self.sales.sum(axis=1, keepdims=True) / self.in_stock.sum(axis=1, keepdims=True))

    @cached_property
    def weight(self) -> Array:
        """[series, 1]: what a unit counts for. Large sellers vary more than Poisson counts would."""
        return np.asarray(self.level**-0.5 / np.mean(self.level**0.5))

    def by_cell(self, values: NDArray[Any]) -> NDArray[Any]:
        """[series, period], or what broadcasts to it, for the cells that are used."""
        return np.broadcast_to(values, self.used.shape)[self.used]


def labels(series: pl.DataFrame, columns: list[str]) -> pl.Series:
    """The group of each series. With no columns they are all in one."""
    if not columns:
        return pl.repeat("", series.height, eager=True)
    return series.select(pl.concat_str(pl.col(columns).fill_null(""), separator="\x1f")).to_series()


def codes(series: pl.DataFrame, columns: list[str]) -> Ints:
    """The place of each series' group among the sorted labels."""
    return labels(series, columns).rank("dense").to_numpy().astype(np.int64) - 1


def _some(panel: Panel, series: Ints, most: int) -> Ints:
    """As many products as there is room for, each in a few stores, so that a series has others to be compared with."""
    if len(series) <= (most := min(most, _MOST_SERIES)):
        return series
    keys, rng = panel.series.select(panel.config.data.keys)[series], np.random.default_rng(0)
    store = store_column(keys, panel.config)
    roles = {"store": [store] if store else [], "product": [key for key in keys.columns if key != store]}
    turns = pl.DataFrame({role: rng.permutation(len(series))[codes(keys, columns)] for role, columns in roles.items()})
    round_ = turns.select((pl.col("store").rank("ordinal").over("product") - 1) // _STORES_TOGETHER).to_series()
    return np.sort(series[np.lexsort((turns["product"].to_numpy(), round_.to_numpy()))[:most]])


def _trailing_mean(values: Array, periods: int) -> Array:
    """Of the known values in the periods before each. Where there are none, the period's own."""
    sums = np.pad(np.stack([np.nan_to_num(values), ~np.isnan(values)]).cumsum(axis=2), ((0, 0), (0, 0), (1, 0)))
    now = np.arange(values.shape[1])
    total, count = sums[..., now] - sums[..., np.maximum(now - periods, 0)]
    return np.where(count > 0, total / np.maximum(count, 1), values)
