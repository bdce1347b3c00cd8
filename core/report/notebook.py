"""One series as a figure, for notebooks."""

import io
from dataclasses import dataclass
from datetime import datetime

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter
from numpy.typing import NDArray

from shelfcast.config import Config
from shelfcast.evaluation.metrics import quantile_column

from .words import amount, clipped, dates, moment

_SALES, _LAST_YEAR, _FORECAST, _ONE_OFF = "#333333", "#b9b9b9", "#4f43dd", "#d55e00"
_PARTS = {
    "from_level": ("Usual level", "#b8bcc8"),
    "from_season": ("Weekday and season", "#56b4e9"),
    "from_events": ("Events", "#cc79a7"),
    "from_promotions": ("Promotions", "#e69f00"),
    "from_price": ("Price", "#009e73"),
    "from_rest": ("The rest", "#6b6b6b"),
    "adjustment": ("Your adjustment", "#0072b2"),
}
_MARKS = {"Event": "#cc79a7", "Promotion": "#e69f00", "Price cut": "#009e73", "Sold out": "#b3261e"}


@dataclass(frozen=True)
class SeriesView:
    """One target of one series. Arrays have a value for each open period, past and then forecast."""

    name: str
    target: str
    times: list[datetime]
    sales: NDArray[np.floating]
    last_year: NDArray[np.floating]
    marks: dict[str, NDArray[np.bool_]]
    """By the names in `_MARKS`."""
    one_offs: NDArray[np.bool_]
    forecast: pl.DataFrame
    """`mean`, the quantiles, the parts and any `adjustment`, for the last of the periods."""


class _Inline(Figure):
    """A notebook shows it without pyplot."""

    def _repr_png_(self) -> bytes:
        self.savefig(picture := io.BytesIO(), format="png")
        return picture.getvalue()


def series_figure(view: SeriesView, config: Config) -> Figure:
    marks = {name: view.marks[name] for name in _MARKS if view.marks[name].any()}
    figure = _Inline(figsize=(11, 7), dpi=100, layout="constrained")
    grid = figure.add_gridspec(2, 1, height_ratios=[3, 2])
    top, bottom = figure.add_subfigure(grid[0]), figure.add_subfigure(grid[1])
    chart, strip = top.subplots(2, 1, sharex=True, height_ratios=[14, max(len(marks), 0.01)])
    totals, by_period = bottom.subplots(1, 2, width_ratios=[2, 3])
    _chart(chart, view, config)
    _strip(strip, marks)
    _totals(totals, view, config)
    _by_period(by_period, view.forecast)
    _label_times(strip, view.times, config, 6)
    _label_times(by_period, view.times[-view.forecast.height :], config, 4)
    for axes in (chart, strip, totals, by_period):
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=9)
    for axes in (chart, by_period):
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))
        axes.set_ylabel(view.target, parse_math=False)
    return figure


def _chart(axes: Axes, view: SeriesView, config: Config) -> None:
    places, rows, levels = np.arange(len(view.times)), view.forecast, sorted(config.quantiles)
    ahead = places[-rows.height :]
    for values, label, colour, order in (
        (view.sales, "Sales", _SALES, 3),
        (view.last_year, "Last year", _LAST_YEAR, 1),
    ):
        if not np.isnan(values).all():
            axes.plot(places, values, color=colour, label=label, linewidth=1.1, marker=".", markersize=3, zorder=order)
    axes.plot(ahead, rows["mean"], color=_FORECAST, label="Forecast", linewidth=2, marker=".", zorder=4)
    span = ahead if len(ahead) > 1 else ahead + np.array([-0.3, 0.3])
    for inner, (low, high) in enumerate(zip(levels[: len(levels) // 2], levels[::-1], strict=False)):
        lower, upper = (np.resize(rows[quantile_column(level)], len(span)) for level in (low, high))
        label, alpha = f"{100 * (high - low):g}% range", min(0.16 + 0.1 * inner, 0.4)
        axes.fill_between(span, lower, upper, color=_FORECAST, alpha=alpha, linewidth=0, label=label)
    own = rows["mean"] - rows["adjustment"] if "adjustment" in _parts(rows) else rows["mean"]
    if "adjustment" in _parts(rows):
        axes.plot(ahead, own, color=_FORECAST, label="Before your adjustment", linewidth=1, linestyle="--", zorder=4)
    _one_offs(axes, view, float(rows.select("mean", quantile_column(levels[-1]), own=own).to_numpy().max()))
    axes.axvline(ahead[0] - 0.5, color=_LAST_YEAR, linewidth=1, linestyle="--")
    axes.set_xlim(-0.7, places[-1] + 0.7)
    axes.set_ylim(bottom=min(0.0, float(np.fmin.reduce(view.sales, initial=0))))
    axes.tick_params(axis="x", length=0)
    axes.set_title(clipped(view.name, 100), loc="left", pad=26, parse_math=False)
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1.02), ncols=8, frameon=False, fontsize=9, borderaxespad=0)


def _one_offs(axes: Axes, view: SeriesView, highest_forecast: float) -> None:
    """A spike that would flatten all else is drawn at the top, with its size."""
    if not len(places := np.flatnonzero(view.one_offs)):
        return
    others = np.concatenate([view.sales[~view.one_offs], view.last_year])
    sold, ceiling = np.nan_to_num(view.sales[places]), 1.3 * np.fmax.reduce(others, initial=highest_forecast)
    if sold.max() > ceiling > 0:
        axes.set_ylim(top=ceiling)
        for place, size in zip(places[sold > ceiling], sold[sold > ceiling], strict=True):
            axes.annotate(amount(size), (place, ceiling), (7, -9), textcoords="offset points", color=_ONE_OFF)
        sold = sold.clip(max=ceiling)
    axes.scatter(places, sold, 60, facecolors="none", edgecolors=_ONE_OFF, label="One-off", clip_on=False)


def _strip(axes: Axes, marks: dict[str, NDArray[np.bool_]]) -> None:
    for row, (name, marked) in enumerate(marks.items()):
        runs = np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2)
        axes.broken_barh([(first - 0.5, stop - first) for first, stop in runs], (row - 0.3, 0.6), fc=_MARKS[name])
    axes.set_yticks(range(len(marks)), list(marks))
    axes.set_ylim(max(len(marks), 1) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)


def _parts(rows: pl.DataFrame) -> dict[str, tuple[str, str]]:
    is_adjusted = "adjustment" in rows and (rows["adjustment"] != 0).any()
    return {name: look for name, look in _PARTS.items() if name != "adjustment" or is_adjusted}


def _totals(axes: Axes, view: SeriesView, config: Config) -> None:
    """A waterfall, from the usual level to the forecast."""
    parts = _parts(view.forecast)
    sums, total = view.forecast.select(*parts).to_numpy().sum(axis=0), float(view.forecast["mean"].sum())
    sums *= np.abs(sums) > 1e-6 * np.abs(sums).max()
    labels, colours = map(list, zip(*parts.values(), ("Forecast", _FORECAST), strict=True))
    labels[1] = "Hour, day and season" if config.period.sub_daily else labels[1] if config.period.cycles else "Season"
    if view.target == config.data.stocked_target:
        labels[list(parts).index("from_rest")] = "Stock limit and the rest"
    starts, sizes = np.append(np.cumsum(sums) - sums, 0), np.append(sums, total)
    axes.barh(labels, sizes, left=starts, color=colours)
    for row, (start, size) in enumerate(zip(starts, sizes, strict=True)):
        text = amount(size, "+" * (0 < row < len(sums))) if size else "0"
        end = (max(start, start + size), row)
        axes.annotate(text, end, (4, 0), textcoords="offset points", verticalalignment="center", fontsize=9)
    axes.set_xlim(1.05 * min(0, *starts), 1.25 * max(*(starts + sizes), 1e-9))
    axes.set_xticks([])
    axes.invert_yaxis()
    axes.spines["bottom"].set_visible(False)
    axes.set_title(dates(view.times[-view.forecast.height], view.times[-1], config), loc="left", fontsize=10)


def _by_period(axes: Axes, rows: pl.DataFrame) -> None:
    """What adds stands on the level, and what takes away hangs below zero."""
    places, above, below = np.arange(rows.height), np.zeros(rows.height), np.zeros(rows.height)
    for part, (_, colour) in _parts(rows).items():
        values = rows[part].to_numpy()
        axes.bar(places, values, bottom=np.where(values < 0, below, above), color=colour)
        above, below = above + values.clip(min=0), below + values.clip(max=0)
    axes.plot(places, rows["mean"], color=_FORECAST, marker="o", markersize=3.5, linewidth=0)
    axes.axhline(0, color=_SALES, linewidth=0.6)
    axes.set_ylim(1.08 * below.min(), 1.08 * above.max() or 1)
    axes.set_title("The parts of each period. The dot is their sum.", loc="left", fontsize=10)


def _label_times(axes: Axes, times: list[datetime], config: Config, most: int) -> None:
    """Open periods stand side by side, so the axis counts them."""
    places = range(0, len(times), -(-len(times) // most))
    axes.set_xticks(places, [moment(times[place], config) for place in places])
