"""Where each live series stands, and which price changes the team's rules leave open to it."""

from dataclasses import dataclass, fields, replace
from functools import reduce

import numpy as np
import polars as pl
from numpy.typing import NDArray

from shelfcast.bounded import ranges
from shelfcast.config import Config
from shelfcast.data.grid import SERIES, Grid
from shelfcast.data.panel import Panel
from shelfcast.data.time.timeline import Ints
from shelfcast.demand import Floats, Future
from shelfcast.errors import DataError

from .stock import Doubles
from .tables import as_written

UNUSED = 1 << 20
"""The period of a change that a plan does not make."""
_SAME_PRICE = 1e-5


@dataclass(frozen=True)
class Changes:
    """Plans [n, P] of up to K changes each: the period from the origin, and the place in the menu."""

    period: Ints
    level: Ints


@dataclass(frozen=True)
class Rules:
    """For n series."""

    regular: Doubles
    current: Doubles
    menu: Doubles
    """[n, L]: the prices that may be set, falling; NaN after the last."""
    changes_left: Ints
    age: Ints
    """Open periods since the series began."""
    periods: Ints
    """Open periods that it has left."""
    earliest: Ints
    """The first period in which a change may be made."""
    next_allowed: Ints
    """[n, T]: the first period in which another may follow a change."""

    @classmethod
    def of(cls, grid: Grid, panel: Panel, future: Future) -> "Rules":
        config, pricing, series = panel.config, panel.config.pricing, future.series
        channel = config.data.targets.index(str(config.data.stocked_target))
        past = _last_changes(panel, series)
        previous = past["price"].to_numpy()
        current = _first_known(_on_display(grid, panel)[series], previous, future.prices[:, 0, channel])
        if config.data.reference_price:
            regular = _first_known(future.reference_price[:, channel], current)
        else:
            regular = as_written(np.fmax(past["highest"].to_numpy(), current))

        # A price that starts at the origin is not in the history yet.
        is_new = ~np.isclose(current, previous, rtol=_SAME_PRICE, atol=0)
        cuts = past["cuts"].fill_null(0).to_numpy() + (is_new & (current < previous))
        gap = np.ceil(pricing.min_hours_between_changes * 60 / config.period.minutes)
        free_from = np.where(is_new, panel.origin, past["tick"].fill_null(0).to_numpy()) + gap
        ticks = np.where(future.on_sale, future.ticks, np.iinfo(np.int32).max)
        return cls(
            regular=regular,
            current=current,
            menu=_menu(regular, current, _floors(panel, series), config),
            changes_left=np.maximum(pricing.max_changes - cuts, 0),
            age=panel.row_from(series, panel.origin) - panel.offsets[series],
            periods=future.on_sale.sum(axis=1),
            earliest=(ticks < free_from[:, None]).sum(axis=1),
            next_allowed=np.stack([np.searchsorted(row, row + max(gap, 1)) for row in ticks]),
        )

    def __getitem__(self, rows: Ints) -> "Rules":
        return replace(self, **{field.name: getattr(self, field.name)[rows] for field in fields(self)})

    def repaired(self, plans: Changes) -> Changes:
        """The plans within the rules: a change that is too soon waits, and one that is still not allowed is dropped."""
        order = plans.period.argsort(axis=-1, kind="stable")
        period, level = (np.take_along_axis(array, order, axis=-1) for array in (plans.period, plans.level))
        level = np.clip(level, 0, (~np.isnan(self.menu)).sum(axis=1)[:, None, None] - 1)
        free_from = np.broadcast_to(self.earliest[:, None], period.shape[:2])
        reached, made = np.full(period.shape[:2], -1), np.zeros(period.shape[:2], dtype=np.int64)
        for place in range(period.shape[-1]):
            when = np.maximum(period[..., place], free_from)
            kept = (when < self.periods[:, None]) & (level[..., place] > reached) & (made < self.changes_left[:, None])
            period[..., place] = np.where(kept, when, UNUSED)
            following = np.take_along_axis(self.next_allowed, np.where(kept, when, 0), axis=1)
            free_from, reached = np.where(kept, following, free_from), np.where(kept, level[..., place], reached)
            made += kept
        order = period.argsort(axis=-1, kind="stable")
        level = np.where(period == UNUSED, 0, level)
        return Changes(*(np.take_along_axis(array, order, axis=-1) for array in (period, level)))

    def paths(self, plans: Changes, length: int) -> Doubles:
        """[n, P, length]: the price in each period."""
        paths = np.broadcast_to(self.current[:, None, None], (*plans.period.shape[:2], length))
        for place in range(plans.period.shape[-1]):
            price = np.take_along_axis(self.menu, plans.level[..., place], axis=1)
            paths = np.where(np.arange(length) >= plans.period[..., place, None], price[..., None], paths)
        return paths


def price_steps(panel: Panel, series: Ints) -> pl.DataFrame:
    """Each price that the stocked target has had before the origin: `place` in `series`, `row`, `price`."""
    first = panel.offsets[series]
    lengths = panel.row_from(series, panel.origin) - first
    rows, data = ranges(first, lengths), panel.config.data
    prices = panel.column(data.prices[str(data.stocked_target)])[rows]
    frame = pl.DataFrame({"place": np.repeat(np.arange(len(series)), lengths), "row": rows, "price": prices})
    moved = (pl.col("price") / pl.col("price").shift() - 1).abs() > _SAME_PRICE
    return frame.drop_nans("price").filter((moved | (pl.col("place").diff() != 0)).fill_null(True))


def rounded(prices: Doubles, config: Config) -> Doubles:
    step = config.pricing.price_step
    return np.round(np.maximum(np.floor(prices / step + 0.5 + 1e-9), 1) * step, 8)


def lowest_prices(panel: Panel, series: Ints) -> Doubles:
    """Each series' floor, up to the next step of price."""
    step = panel.config.pricing.price_step
    return np.round(np.ceil(_floors(panel, series) / step - 1e-9) * step, 8)


def _last_changes(panel: Panel, series: Ints) -> pl.DataFrame:
    """By series: its last `price` and that price's first `tick`, its `highest`, and the `cuts` since it last rose."""
    steps, price = price_steps(panel, series), pl.col("price")
    ticks = panel.tick_of(series[steps["place"].to_numpy()], steps["row"].to_numpy())
    rises = (price.diff() > 0).fill_null(False).cum_sum()
    last = (
        steps.with_columns(tick=ticks)
        .group_by("place")
        .agg(pl.col("price", "tick").last(), highest=price.max(), cuts=(rises == rises.max()).sum().cast(pl.Int64) - 1)
    )
    return pl.DataFrame({"place": np.arange(len(series))}).join(last, on="place", how="left", maintain_order="left")


def _on_display(grid: Grid, panel: Panel) -> Doubles:
    prices, data = np.full(panel.series.height, np.nan), panel.config.data
    if grid.on_display is not None:
        prices[grid.on_display[SERIES].to_numpy()] = grid.on_display[data.prices[str(data.stocked_target)]].to_numpy()
    return prices


def _first_known(*choices: Floats | Doubles) -> Doubles:
    return as_written(reduce(lambda known, other: np.where(np.isnan(known), other, known), choices))


def _floors(panel: Panel, series: Ints) -> Doubles:
    pricing = panel.config.pricing
    if not (column := pricing.price_floor_column):
        return np.full(len(series), pricing.price_floor)
    given = panel.series[column].gather(series)
    floors = given.cast(pl.Float64, strict=False)
    if (unreadable := given.filter(floors.is_null()).drop_nulls()).len():
        raise DataError(f"Column '{column}' is the price floor, but holds '{unreadable[0]}'. Write it like 1.25.")
    return np.fmax(floors.to_numpy(), pricing.price_floor)


def _menu(regular: Doubles, current: Doubles, floors: Doubles, config: Config) -> Doubles:
    prices = rounded(regular[:, None] * (1 - np.array(config.pricing.discounts)), config)
    allowed: NDArray[np.bool_] = (prices < current[:, None] * (1 - _SAME_PRICE)) & (prices >= floors[:, None])
    allowed &= np.diff(prices, prepend=np.inf) < 0
    return -np.sort(np.where(allowed, -prices, np.nan))
