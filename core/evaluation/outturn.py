"""Published forecasts beside the sales that followed, with each period counted once."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import polars as pl

from shelfcast.data.panel import Panel
from shelfcast.data.panel.placing import placed, rows_at
from shelfcast.data.time.clock import wall_clock

from .censoring import STOCKOUT

_SCHEMA: dict[str, Any] = {
    **dict.fromkeys(("series", "target", "tick"), pl.Int64),
    "origin": pl.Datetime("us"),
    "mean": pl.Float64,
    "model_mean": pl.Float64,
    "override_reason": pl.String,
    "actual": pl.Float64,
    STOCKOUT: pl.Float64,
}


def outturn(forecasts: Iterable[pl.DataFrame], panel: Panel) -> pl.DataFrame:
    """A row for each period with known sales, from the first of the `forecasts` that has it.

    `series` and `target` are places in the panel. For intervals, a row is a total that one forecast covers whole.
    """
    targets = len(panel.config.data.targets)
    parts, taken = [pl.DataFrame(schema=_SCHEMA)], np.zeros(len(panel.values) * targets, bool)
    for forecast in forecasts:
        forecast = forecast.filter(wall_clock(forecast["time"]) < panel.clock.start(panel.origin))
        if forecast.is_empty():
            continue
        part = _beside_sales(forecast, panel)
        cell = part["row"].to_numpy() * targets + part["target"].to_numpy()
        parts.append(part.filter(~taken[cell]).select(*_SCHEMA))
        taken[cell] = True
    return pl.concat(parts)


def _beside_sales(forecast: pl.DataFrame, panel: Panel) -> pl.DataFrame:
    data, (series, target, tick) = panel.config.data, placed(forecast, panel)
    row = rows_at(panel, series, tick) * ((series >= 0) & (target >= 0))
    empty = np.nan_to_num(panel.column(data.stockout)[row]) if data.stockout else np.zeros(len(row))
    adjusted = "override_reason" in forecast
    columns = {"series": series, "target": target, "tick": tick, "row": row}
    rows = pl.DataFrame(columns | {"actual": panel.values[row, target], STOCKOUT: empty}).with_columns(
        origin=wall_clock(forecast["origin"]),
        mean=forecast["mean"],
        model_mean=forecast["model_mean" if adjusted else "mean"],
        override_reason=forecast["override_reason"] if adjusted else None,
    )
    rows = rows.cast(pl.Schema(_SCHEMA)).filter(pl.col("actual").is_finite())
    if data.kind != "intervals":
        return rows
    first, after = panel.interval_around(rows["row"].to_numpy())
    totals = rows.with_columns(row=first, length=after - first).group_by("row", "target", maintain_order=True)
    whole = totals.agg(
        pl.first("series", "tick", "origin"),
        pl.sum("mean", "model_mean", "actual"),
        pl.max("override_reason", STOCKOUT),
        whole=pl.len() == pl.first("length"),
    )
    return whole.filter("whole")
