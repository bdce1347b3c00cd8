"""The record that corrections are learnt from: a sample of each forecast as the model gave it, and what then sold."""

import zlib
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime

import numpy as np
import polars as pl

from shelfcast.config import Config
from shelfcast.config.frequency import DAY, WEEK
from shelfcast.data.grid import SERIES, TICK
from shelfcast.data.panel import Panel
from shelfcast.data.time.clock import wall_clock
from shelfcast.evaluation.censoring import STOCKOUT
from shelfcast.evaluation.metrics import quantile_column

from .correction import ANCHORS, lead

VALUES = ("mean", *map(quantile_column, ANCHORS))
_ROWS_KEPT, _FEWEST_SERIES = 4000, 50


def ticks_remembered(config: Config) -> int:
    """How far back sales count: 4 weeks of hours, 8 weeks of days, 26 weeks or 18 months or quarters."""
    period = config.period
    if period.minutes <= DAY:
        return (4 if period.sub_daily else 8) * WEEK // period.minutes
    return 18 if period.minutes > 2 * WEEK else 26


def sample(forecast: pl.DataFrame, config: Config, trained_until: datetime | None) -> pl.DataFrame:
    """Some of a forecast's series, the same ones each night, with each row's `lead` and its model's age in days."""
    keys = list(config.data.keys)
    count = max(_ROWS_KEPT // (config.horizon * len(config.data.targets)), _FEWEST_SERIES)
    series = forecast.select(keys).unique().sort(keys)
    draws = np.array([zlib.crc32(repr(row).encode()) for row in series.iter_rows()], dtype=np.uint32)
    chosen = series[np.argsort(draws * np.uint32(2654435761), kind="stable")[:count]]
    rows = forecast.join(chosen, on=keys, how="semi", maintain_order="left")
    leads = rows.select("target", "time", series=pl.struct(keys)).select(lead()).to_series()
    age = (pl.lit(wall_clock(rows["origin"])) - pl.lit(trained_until, pl.Datetime("us"))).dt.total_days()
    kept = rows.select(*keys, "target", "time", *VALUES, "origin", "model_version")
    return kept.with_columns(_lead=leads, _age=age)


def numbered(samples: Sequence[pl.DataFrame], panel: Panel) -> pl.DataFrame:
    """Samples as one table, with the panel's `series` and the `tick` in place of keys and times."""
    keys, tick = list(panel.config.data.keys), replace(panel.clock, timezone=None).tick
    local = (each.with_columns(wall_clock(each["time"]), wall_clock(each["origin"])) for each in samples)
    rows = pl.concat(local, how="diagonal_relaxed")
    rows = rows.join(panel.series.select(keys).with_row_index(SERIES), on=keys, maintain_order="left")
    named = {"series": pl.col(SERIES).cast(pl.Int64), "tick": tick(pl.col("time"))}
    return rows.select("target", "time", "origin", "model_version", *VALUES, **named, lead="_lead", age="_age")


def beside_sales(samples: Sequence[pl.DataFrame], panel: Panel, estimated: pl.DataFrame | None = None) -> pl.DataFrame:
    """The rows whose sales are known and recent, with `actual` and `stockout`.

    `estimated` has the `SERIES` and `TICK` of periods for which the panel holds only an estimate.
    """
    data, since = panel.config.data, panel.origin - ticks_remembered(panel.config)
    rows = numbered(samples, panel).filter(
        pl.col("tick").is_between(since, panel.origin, closed="left"), pl.col("target").is_in(data.targets)
    )
    if estimated is not None:
        unknown = estimated.select(series=pl.col(SERIES).cast(pl.Int64), tick=pl.col(TICK).cast(pl.Int64))
        rows = rows.join(unknown, on=["series", "tick"], how="anti", maintain_order="left")
    series, ticks = rows["series"].to_numpy(), rows["tick"].to_numpy()
    row = panel.row_from(series, ticks)
    held = (row < panel.offsets[series + 1]) & (
        panel.tick_of(series, row.clip(max=panel.offsets[series + 1] - 1)) == ticks
    )
    row = row * held
    column = rows["target"].replace_strict(data.targets, range(len(data.targets)), return_dtype=pl.Int64).to_numpy()
    empty = np.nan_to_num(panel.column(data.stockout)[row]) if data.stockout else np.zeros(len(row))
    found = {"actual": panel.values[row, column].astype(np.float64), STOCKOUT: empty.astype(np.float64)}
    return rows.with_columns(**found).filter(pl.col("actual").is_finite())
