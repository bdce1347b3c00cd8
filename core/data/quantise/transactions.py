"""Gridding till lines."""

import re

import numpy as np
import polars as pl

from ...config.calendar import minute_of_day
from ...config.frequency import DAY
from ...notes import Note
from ..clock import wall_clock
from ..grid import FILLED, SERIES, TICK, Grid
from ..timeline import Ints
from .cells import SLOT, carried_forward, filled, merged, zero_where
from .coverage import without_partial_ends
from .layout import Layout, after_newest
from .rows import Rows, rows_count

_NAMES_A_STORE = re.compile("store|shop|branch|outlet|site|location", re.IGNORECASE)


def quantise_transactions(rows: Rows) -> Grid:
    config, data = rows.config, rows.config.data
    layout = Layout.around(rows, after_newest(rows))
    lines, notes = _in_open_periods(rows, layout)
    cells = merged(lines, (SERIES, SLOT), config, whole=False)
    if data.absent_means_zero:
        cells = filled(cells, layout, until=layout.origin)
        traded, silent = _store_traded(cells, rows)
        cells, notes = zero_where(cells, pl.col(FILLED) & pl.lit(traded), config), (*notes, *silent)
    else:
        cells = filled(cells, layout)
    if config.period.minutes > DAY:
        cells, partial = without_partial_ends(cells, layout, wall_clock(rows.frame["time"]).dt.date())
        notes += partial
    cells = carried_forward(cells, (*data.known_columns, *(name for name in data.observed if name != data.stockout)))
    return Grid(rows.series, cells, rows.clock, layout.origin, notes)


def _in_open_periods(rows: Rows, layout: Layout) -> tuple[pl.DataFrame, tuple[Note, ...]]:
    series, ticks = rows.frame[SERIES].to_numpy(), rows.frame[TICK].to_numpy()
    slots = layout.slot_at(series, ticks)
    closed = slots < 0
    slots[closed] = layout.nearest_slot(series[closed], ticks[closed])
    lines = rows.frame.with_columns(pl.Series(SLOT, slots))
    if not (count := int(closed.sum())):
        return lines, ()
    message = (
        f"The time is outside opening hours in {rows_count(count)}, such as {rows.name(lines.filter(closed).head(1))}. "
        "Those sales are counted in the nearest open period."
    )
    return lines, (Note("outside_hours", message, count),)


def _store_traded(cells: pl.DataFrame, rows: Rows) -> tuple[pl.Series, tuple[Note, ...]]:
    """By cell: its store has a line that day, or in that period if periods are longer than a day."""
    column, day = _store_column(rows), _trading_day(cells[TICK].to_numpy(), rows)
    stores = rows.series[column].fill_null("").rank("dense").to_numpy() - 1 if column else np.zeros(rows.series.height)
    day = day - day.min()
    store_day = stores.astype(np.int64)[cells[SERIES].to_numpy()] * (day.max() + 1) + day
    has_lines = np.zeros(store_day.max() + 1, dtype=bool)
    has_lines[store_day[~cells[FILLED].to_numpy()]] = True
    traded = has_lines[store_day]
    if not (count := len(np.unique(store_day[~traded]))):
        return pl.Series(traded), ()
    who = f"one '{column}'" if column else "the store"
    spans = "periods" if rows.config.period.minutes > DAY else "days"
    message = f"On {count:,} open {spans} {who} sold nothing at all. They are taken as unknown, not as zero demand."
    if len(rows.config.data.keys) > 1 and not rows.config.data.store:
        message += " If another key tells stores apart, set `data.store`."
    return pl.Series(traded), (Note("silent_days", message, count),)


def _store_column(rows: Rows) -> str | None:
    """`data.store`, or a key named like a store, or the key with the fewest values. A lone key is a product."""
    data = rows.config.data
    if data.store:
        return data.store
    keys = [key for key in data.keys if key != data.expires]
    if named := [key for key in keys if _NAMES_A_STORE.search(key)]:
        return max(named, key=lambda key: rows.series[key].n_unique())
    return min(keys, key=lambda key: rows.series[key].n_unique()) if len(keys) > 1 else None


def _trading_day(ticks: Ints, rows: Rows) -> Ints:
    period, calendar = rows.config.period, rows.config.calendar
    if not period.sub_daily:
        return ticks
    opens, closes = minute_of_day(calendar.opens), minute_of_day(calendar.closes)
    return (ticks * period.minutes + rows.clock.offset - (closes if closes <= opens else 0)) // DAY
