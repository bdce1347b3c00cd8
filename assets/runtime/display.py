"""Tables and plots for Dagster's pages and the terminal."""

import base64
import io
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from shelfcast.data.panel import Panel
from shelfcast.data.time.clock import wall_clock
from shelfcast.evaluation.metrics import quantile_column
from shelfcast.export import markdown_text

from .step import MarkdownText

_LEADERBOARD = {
    "wql": ("WQL", ".4f"),
    "change": ("vs naive", "+z.1%"),
    "wmape": ("wMAPE", ".3f"),
    "bias": ("bias", "+z.1%"),
    "coverage": ("coverage", ".0%"),
    "weight": ("weight", ".0%"),
    "seconds": ("secs", ".0f"),
}
_SERIES_PLOTTED, _LONGEST_TITLE = 4, 48


def leaderboard_rows(table: pl.DataFrame) -> list[dict[str, str]]:
    """The leaderboard's main columns as text. `vs naive` is the change in WQL, as the gate words it."""
    rows = []
    for line in table.with_columns(change=-pl.col("skill")).iter_rows(named=True):
        scores = {
            label: "" if line[name] is None else format(line[name], style)
            for name, (label, style) in _LEADERBOARD.items()
        }
        rows.append({"model": line["model"], "status": line["status"].partition(":")[0], **scores})
    return rows


def as_text(table: pl.DataFrame, decimals: int = 2) -> list[dict[str, str]]:
    def text(value: Any) -> str:
        return "" if value is None else f"{value:,.{decimals}f}" if isinstance(value, float) else str(value)

    return [{name: text(value) for name, value in row.items()} for row in table.iter_rows(named=True)]


def markdown_table(rows: Sequence[Mapping[str, Any]]) -> MarkdownText:
    if not rows:
        return MarkdownText("No rows.")
    header, *body = (" | ".join(map(markdown_text, cells)) for cells in (rows[0], *(row.values() for row in rows)))
    return MarkdownText("\n".join(f"| {line} |" for line in (header, " | ".join(["---"] * len(rows[0])), *body)))


def forecast_plot(forecast: pl.DataFrame, panel: Panel) -> MarkdownText:
    """The series with the highest forecasts: recent sales, then the mean inside the outermost quantiles."""
    from matplotlib.figure import Figure

    identity = [*panel.config.data.keys, "target"]
    totals = forecast.group_by(identity).agg(pl.col("mean").sum())
    highest = totals.sort("mean", *identity, descending=True).head(_SERIES_PLOTTED).select(identity)
    figure = Figure(figsize=(8, 4.4), dpi=80)
    figure.subplots_adjust(left=0.07, right=0.97, bottom=0.08, top=0.93, hspace=0.42, wspace=0.2)
    for place, chosen in enumerate(highest.iter_slices(1)):
        _draw(figure.add_subplot(2, 2, place + 1), forecast.join(chosen, on=identity).sort("time"), panel)
    picture = io.BytesIO()
    with warnings.catch_warnings(action="ignore"):  # about glyphs that the font lacks
        figure.savefig(picture, format="png")
    return MarkdownText(f"![Forecast](data:image/png;base64,{base64.b64encode(picture.getvalue()).decode()})")


def _draw(axes: Any, rows: pl.DataFrame, panel: Panel) -> None:
    config, keys, target = panel.config, list(panel.config.data.keys), rows["target"][0]
    series = panel.series.select(keys).with_row_index("_place").join(rows.head(1).select(keys), on=keys)["_place"]
    origin = int(panel.row_from(series.to_numpy().astype(np.int64), panel.origin)[0])
    past = np.arange(max(panel.offsets[series[0]], origin - max(3 * config.horizon, 24)), origin)
    ahead = np.arange(rows.height)
    low, high = (rows[quantile_column(level)] for level in (config.quantiles[0], config.quantiles[-1]))
    axes.plot(past - origin, panel.column(target)[past], color="#555", linewidth=1, marker=".", markersize=2)
    axes.fill_between(ahead, low, high, color="#4f43dd", alpha=0.2, linewidth=0)
    axes.plot(ahead, rows["mean"], color="#4f43dd", marker=".", markersize=3)

    # Open periods are drawn side by side, so the axis counts them and is labelled with their times.
    times = panel.clock.starts(panel.tick_of(np.full(len(past), series[0]), past)).tolist()
    times += wall_clock(rows["time"]).to_list()
    marks = np.unique(np.linspace(0, len(times) - 1, 3).astype(int))
    style = "%d %b %H:%M" if config.period.sub_daily else "%Y-%m-%d"
    axes.set_xticks(marks - len(past), [format(times[mark], style) for mark in marks])
    axes.locator_params(axis="y", nbins=3)
    axes.tick_params(labelsize=8)
    axes.spines[["top", "right"]].set_visible(False)
    title = f"{target}: {', '.join(rows.select(keys).row(0))}"
    axes.set_title(title[:_LONGEST_TITLE], fontsize=9, loc="left", y=1, parse_math=False)
