"""The last guard on a forecast: its total, against what a stretch of that length has really sold.

A backtest scores only the periods whose sales are known. If the others in truth sold nothing, the forecast is many
times too high and the backtest shows no bias. Here an unknown period adds nothing, as it adds nothing to the till.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from shelfcast.config.frequency import WEEK
from shelfcast.data.panel import Panel
from shelfcast.data.panel.ignored import count_ignored
from shelfcast.data.time.timeline import Ints

from .metrics import factor

_RECENT_WEEKS = 13
_DEVIATIONS = 3
"""A difference within so many Poisson standard deviations is chance, however large its factor."""


@dataclass(frozen=True)
class TotalComparison:
    target: str
    factor: float
    """By which the forecast's total is above or below the nearest of the earlier ones."""
    message: str
    """What to say if that is too much."""


def compare_totals(forecast: pl.DataFrame, panel: Panel) -> Iterator[TotalComparison]:
    """A total passes if it is near that of the average recent stretch, of the last one, or of that a year before.

    Series that expire or sell from a stock are too short-lived to have such stretches.
    """
    config, data = panel.config, panel.config.data
    if data.counts or data.expires:
        return
    origin_row = panel.row_from(panel.everyone, panel.origin)
    history = np.where(panel.live, origin_row - panel.offsets[:-1], 0)
    if history.max() < config.horizon:
        return
    recent_row = panel.row_from(panel.everyone, panel.origin - _RECENT_WEEKS * WEEK // config.period.minutes)
    recent = np.minimum(history, np.maximum(origin_row - recent_row, config.horizon))
    counted = recent - count_ignored(panel, origin_row - recent, origin_row)
    enough = counted >= np.minimum(recent, config.horizon)
    history, recent, counted = history * enough, recent * enough, counted * enough
    if not history.any():
        return
    sold, unknown = _sums(panel, origin_row - recent, recent)
    unknown -= (recent - counted).sum()
    usual = (sold * config.horizon / np.maximum(counted, 1)).sum(axis=1)
    earlier = [usual, *(_stretch(panel, history, back) for back in _ticks_back(panel, history))]
    made = forecast.join(panel.series.select(data.keys).filter(history > 0), on=data.keys, how="semi")
    for place, target in enumerate(data.targets):
        total = float(made.filter(pl.col("target") == target)["mean"].sum())
        if math.isfinite(total):
            off = min(_off_by(total, max(float(totals[place]), 0)) for totals in earlier)
            message = _message(target, total, usual[place], unknown[place] / counted.sum(), config.horizon)
            yield TotalComparison(target, off, message)


def _ticks_back(panel: Panel, history: Ints) -> list[int]:
    """To the last stretch that starts at the horizon's time of the week, and to that a year before, if it is held."""
    period, horizon, series = panel.config.period, panel.config.horizon, np.flatnonzero(history)
    slots = panel.timeline.slot_from(panel.schedule[series], panel.origin) + horizon - 1
    span = int(np.median(panel.timeline.ticks.take(slots, mode="clip"))) + 1 - panel.origin
    week = max(period.cycles, default=1)
    held = panel.origin - int(panel.tick_of(series, panel.offsets[series]).min())
    return [back for back in (math.ceil(span / week) * week, period.per_year) if span <= back <= held]


def _stretch(panel: Panel, history: Ints, back: int) -> NDArray[np.float64]:
    """By target: what was sold in a horizon's length, from so many ticks before the origin."""
    start = panel.row_from(panel.everyone, panel.origin - back)
    left = panel.offsets[:-1] + history - start
    return _sums(panel, start, np.clip(left, 0, panel.config.horizon))[0].sum(axis=1)


def _sums(panel: Panel, start: Ints, length: Ints) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The sales in some rows of each series as [target, series], and by target how many of those are unknown."""
    targets = len(panel.config.data.targets)
    sold, unknown = np.zeros((targets, len(start))), np.zeros(targets)
    for block in panel.blocks(start, start + length):
        sold[:, block.series] = [block.sums(np.nan_to_num(sales)) for sales in block.columns[:targets]]
        unknown += np.isnan(block.columns[:targets]).sum(axis=1)
    return sold, unknown


def _off_by(total: float, sold: float) -> float:
    return factor(sold, total) if abs(total - sold) > _DEVIATIONS * math.sqrt(max(total, sold)) else 1.0


def _message(target: str, total: float, usual: float, unknown: float, horizon: int) -> str:
    fault = (
        f"The forecast of '{target}' adds up to {total:,.0f} over {horizon:,} periods, "
        f"but so many periods have lately sold {usual:,.0f}."
    )
    if total > usual and unknown > 0.1:
        return (
            f"{fault} Sales are unknown in {unknown:.0%} of them. If nothing was sold then, set "
            "`data.missing_rows: zero`; if the store was shut, say so in `calendar`."
        )
    return f"{fault} Check the plan and the newest sales, or raise `checks.max_total_factor`."
