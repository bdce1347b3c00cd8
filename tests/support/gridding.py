"""Small sales tables and configs for the gridding tests."""

from datetime import datetime

import polars as pl

from shelfcast.config import Config
from shelfcast.data.grid.quantise import quantise

SHOP_HOURS = {"opens": "07:00", "closes": "22:00"}


def config_of(frequency="1d", calendar=None, **data):
    data = {"sales": "sales.csv", "keys": ["item"], "time": "time", "targets": ["units"]} | data
    return Config(name="test", data=data, frequency=frequency, horizon=2, calendar=calendar or {})


def at(text):
    """A time such as `03-02 07:30`, in 2026 unless it names a year."""
    return text and datetime.fromisoformat(text if text[4] == "-" else f"2026-{text}")


def sales_of(times, units, item="a", **columns):
    times = [at(time) if isinstance(time, str) else time for time in times]
    frame = pl.DataFrame({"time": times, "units": pl.Series(units, dtype=pl.Float64, strict=False), **columns})
    return frame.with_columns(item=pl.lit(item) if isinstance(item, str) else pl.Series(item))


def grid_of(sales, frequency="1d", calendar=None, as_of=None, **data):
    return quantise(sales, config_of(frequency, calendar, **data), at(as_of))


def units_by_time(grid, pattern="%m-%d %H:%M"):
    frame = grid.to_frame()
    return dict(zip(frame["time"].dt.strftime(pattern), frame["units"], strict=True))


def note_counts(grid):
    return {note.code: note.count for note in grid.notes}


def origin_of(grid):
    return grid.clock.start(grid.origin)
