"""What is reviewed, what is found, and what the finders share."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl
from numpy.typing import NDArray
from scipy.special import ndtri

from shelfcast.config import Config
from shelfcast.config.frequency import DAY
from shelfcast.data.panel import Panel
from shelfcast.data.panel.placing import placed
from shelfcast.data.time.timeline import Ints
from shelfcast.notes import Note
from shelfcast.overrides import MODEL_MEAN, REASON, Unused

Doubles = NDArray[np.float64]

MOST_OF_A_KIND = 100
MANY = 5
"""So many series with the same finding make one line."""
_FALSE_ALARMS = 0.01
"""The chance that a finder lists anything on steady sales, however many series there are."""
_PRICES_AVERAGED = 8


@dataclass(frozen=True)
class Finding:
    kind: str
    what: str
    advice: str
    units: float | None = None
    money: float | None = None
    series: int | None = None
    """A row of `Panel.series`: the one meant, or the largest of several."""
    count: int = 1
    """How many series it is about."""
    target: int | None = None
    is_rise: bool = False


@dataclass(frozen=True)
class Review:
    panel: Panel
    forecast: pl.DataFrame
    """As published, like `previous`."""
    previous: pl.DataFrame | None = None
    outturn: pl.DataFrame | None = None
    """Of recent forecasts."""
    plan_notes: Sequence[Note] = ()
    unused: Sequence[Unused] = ()

    @property
    def config(self) -> Config:
        return self.panel.config

    @cached_property
    def rows(self) -> pl.DataFrame:
        return _numbered(self.forecast, self.panel)

    @cached_property
    def previous_rows(self) -> pl.DataFrame | None:
        return None if self.previous is None or self.previous.is_empty() else _numbered(self.previous, self.panel)

    def day(self, ticks: Ints) -> Ints:
        """A number that the periods of one date share. A longer period has its own."""
        minutes = self.config.period.minutes
        return (ticks * minutes + self.panel.clock.offset) // DAY if minutes < DAY else ticks

    def staked(self, found: pl.DataFrame) -> pl.DataFrame:
        """A table of `series`, `target` and `units`, with `money`, and the most at stake first."""
        prices = np.full(found.height, np.nan)
        for place, name in enumerate(self.config.data.targets):
            if (column := self.config.data.prices.get(name)) and (own := found["target"].to_numpy() == place).any():
                prices[own] = self._prices(column, found["series"].to_numpy()[own])
        table = found.with_columns(money=(pl.col("units") * pl.Series(prices)).fill_nan(None))
        stake = "units" if table["money"].has_nulls() else "money"
        return table.sort(stake, "series", "target", descending=[True, False, False])

    def _prices(self, column: str, series: Ints) -> Doubles:
        """Of each series: its mean around the origin, or before its end. With none, that of the others."""
        panel, (series, inverse) = self.panel, np.unique(series, return_inverse=True)
        centre = panel.row_from(series, np.where(panel.live[series], panel.origin, panel.last_seen[series]))
        rows = centre[:, None] + np.arange(-_PRICES_AVERAGED, _PRICES_AVERAGED)
        held = (rows >= panel.offsets[series, None]) & (rows < panel.offsets[series + 1, None])
        prices = mean_of_known(panel.column(column)[rows * held])[0]
        known = prices[~np.isnan(prices)]
        return np.nan_to_num(prices, nan=np.median(known) if len(known) else np.nan)[inverse]


def _numbered(forecast: pl.DataFrame, panel: Panel) -> pl.DataFrame:
    series, target, tick = placed(forecast, panel)
    adjusted = REASON in forecast
    return (
        pl.DataFrame({"series": series, "target": target, "tick": tick})
        .with_columns(
            mean=forecast["mean"].cast(pl.Float64),
            model_mean=forecast[MODEL_MEAN if adjusted else "mean"].cast(pl.Float64),
            adjusted=forecast[REASON].is_not_null() if adjusted else False,
        )
        .filter(pl.col("series") >= 0, pl.col("target") >= 0)
    )


def beyond_chance(tests: int) -> float:
    """In standard deviations, either way: what none of so many is likely to reach."""
    return float(-ndtri(_FALSE_ALARMS / 2 / max(tests, 1)))


def mean_of_known(values: NDArray[np.floating]) -> tuple[Doubles, Ints]:
    """Of each row, with how many are known."""
    known = (~np.isnan(values)).sum(axis=1)
    return np.nansum(values, axis=1, dtype=np.float64) / np.where(known > 0, known, np.nan), known


def in_stock_sales(panel: Panel, rows: Ints, targets: Ints) -> NDArray[np.float32]:
    """[cell, period]: NaN where they are unknown, or the shelf ran empty."""
    sales, stockout = panel.values[rows, targets[:, None]], panel.config.data.stockout
    return np.where(panel.column(stockout)[rows] > 0, np.float32("nan"), sales) if stockout else sales


def together(lines: pl.DataFrame) -> tuple[float, float | None]:
    """The units and the money of several `staked` lines."""
    return float(lines["units"].sum()), None if lines["money"].has_nulls() else float(lines["money"].sum())
