"""Gridding till lines."""

import re

import numpy as np
import polars as pl

from shelfcast.config import Config
from shelfcast.config.calendar import minute_of_day
from shelfcast.config.frequency import DAY
from shelfcast.data.grid.grid import FILLED, SERIES, TICK
from shelfcast.data.time.timeline import Ints

from .cells import SLOT, carried_forward, filled, merged, zero_where
from .coverage import without_partial_ends
from .layout import Layout
from .naming import Tally, rows_count
from .part import Part
from .rows import Rows, RowsByShard

_NAMES_A_STORE = re.compile("store|shop|branch|outlet|site|location", re.IGNORECASE)
_STORE, _DAY = "_store", "_day"


def quantise_transactions(sales: RowsByShard) -> tuple[list[Part], list[Tally]]:
    config = sales.survey.config
    if not config.data.absent_means_zero:
        return [part for part, _ in sales.each(lambda rows: _part(rows, None, None))], []
    column = store_column(pl.concat(sales.each(lambda rows: rows.series)), config)
    traded = pl.concat(sales.each(lambda rows: _days_with_lines(rows, column))).unique()
    parts, silent = zip(*sales.each(lambda rows: _part(rows, column, traded)), strict=True)
    return list(parts), _silent_days(pl.concat(silent).n_unique(), column, config)


def store_column(series: pl.DataFrame, config: Config) -> str | None:
    """`data.store`, or a key named like a store, or the key with the fewest values. A lone key is a product."""
    data = config.data
    if data.store:
        return data.store
    keys = [key for key in data.keys if key != data.expires]
    if named := [key for key in keys if _NAMES_A_STORE.search(key)]:
        return max(named, key=lambda key: series[key].n_unique())
    return min(keys, key=lambda key: series[key].n_unique()) if len(keys) > 1 else None


def _part(rows: Rows, column: str | None, traded: pl.DataFrame | None) -> tuple[Part, pl.DataFrame]:
    """The cells, and the days on which their stores are silent. On the days in `traded`, no line means zero."""
    config, data = rows.config, rows.config.data
    layout = Layout.around(rows, rows.survey.after_newest)
    lines, tallies = _in_open_periods(rows, layout)
    cells, silent = merged(lines, (SERIES, SLOT), config, whole=False), pl.DataFrame()
    if traded is None:
        cells = filled(cells, layout)
    else:
        cells = filled(cells, layout, until=layout.origin)
        days, day_of = _store_days(cells[SERIES], cells[TICK].to_numpy(), rows, column)
        has_lines = days.join(traded.with_columns(_has=True), on=(_STORE, _DAY), how="left", maintain_order="left")[
            "_has"
        ]
        cells = zero_where(cells, pl.col(FILLED) & pl.lit(has_lines.is_not_null().gather(day_of)), config)
        since = rows.compacted.until if rows.compacted else rows.survey.ticks[0]
        silent = days.filter(has_lines.is_null(), pl.col(_DAY) >= _trading_day(np.array(since), rows))
    if config.period.minutes > DAY:
        cells, partial = without_partial_ends(cells, layout, by_day=True)
        tallies += partial
    cells = carried_forward(cells, (*data.known_columns, *(name for name in data.observed if name != data.stockout)))
    return Part.of(layout, cells, tallies), silent


def _in_open_periods(rows: Rows, layout: Layout) -> tuple[pl.DataFrame, tuple[Tally, ...]]:
    series, ticks = rows.frame[SERIES].to_numpy(), rows.frame[TICK].to_numpy()
    slots = layout.slot_at(series, ticks)
    closed = slots < 0
    slots[closed] = layout.nearest_slot(series[closed], ticks[closed])
    lines = rows.frame.with_columns(pl.Series(SLOT, slots))
    if not (count := int(closed.sum())):
        return lines, ()
    example = rows.name(lines.filter(closed).head(1))

    def message(total: int) -> str:
        return (
            f"The time is outside opening hours in {rows_count(total)}, such as {example}. "
            "Those sales are counted in the nearest open period."
        )

    return lines, (Tally("outside_hours", count, message),)


def _days_with_lines(rows: Rows, column: str | None) -> pl.DataFrame:
    layout = Layout.around(rows, rows.survey.after_newest)
    lines = _in_open_periods(rows, layout)[0]
    return _store_days(lines[SERIES], layout.timeline.ticks[lines[SLOT].to_numpy()], rows, column)[0]


def _store_days(series: pl.Series, ticks: Ints, rows: Rows, column: str | None) -> tuple[pl.DataFrame, Ints]:
    """The distinct stores and days of some periods, and each period's place among them. A day is at least a period."""
    names = rows.series[column] if column else pl.repeat("", rows.series.height, eager=True)
    day = _trading_day(ticks, rows)
    first, width = day.min(), np.ptp(day) + 1
    store_day = (names.rank("dense").to_numpy().astype(np.int64) - 1)[series.to_numpy()] * width + day - first
    occurs = np.bincount(store_day) > 0
    stores, days = np.divmod(np.flatnonzero(occurs), width)
    distinct = pl.DataFrame({_STORE: names.unique().sort().gather(stores), _DAY: days + first})
    return distinct, (np.cumsum(occurs) - 1)[store_day]


def _silent_days(count: int, column: str | None, config: Config) -> list[Tally]:
    who = f"one '{column}'" if column else "the store"
    spans = "periods" if config.period.minutes > DAY else "days"
    message = f"On {count:,} open {spans} {who} sold nothing at all. They are taken as unknown, not as zero demand."
    if len(config.data.keys) > 1 and not config.data.store:
        message += " If another key tells stores apart, set `data.store`."
    return [Tally("silent_days", count, lambda _: message)] if count else []


def _trading_day(ticks: Ints, rows: Rows) -> Ints:
    period, calendar = rows.config.period, rows.config.calendar
    if not period.sub_daily:
        return ticks
    opens, closes = minute_of_day(calendar.opens), minute_of_day(calendar.closes)
    return (ticks * period.minutes + rows.clock.offset - (closes if closes <= opens else 0)) // DAY
