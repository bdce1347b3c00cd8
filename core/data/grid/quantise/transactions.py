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
from .coverage import labels_months, sums_months, without_partial_ends, without_partial_quarters
from .layout import Layout
from .naming import Tally, rows_count
from .part import Part
from .rows import Rows, RowsByShard
from .silence import LINES, STORE, TRADING_DAY, closed_stores, quiet_days
from .survey import Survey

_NAMES_A_STORE = re.compile("store|shop|branch|outlet|site|location", re.IGNORECASE)
_LAST = "_last"


def quantise_transactions(sales: RowsByShard) -> tuple[list[Part], list[Tally]]:
    config = sales.survey.config
    if not config.data.absent_means_zero:
        return [part for part, _ in sales.each(lambda rows: _part(rows, None, None))], []
    series = pl.concat(sales.each(lambda rows: rows.series))
    column, survey = store_column(series, config), sales.survey
    traded = lines_by_day(sales, column)
    stop = int(trading_day(np.array(survey.after_newest - 1), survey)) + 1
    quiet = quiet_days(traded, series.with_columns(stores(series, column)), stop, survey)
    explained = pl.concat([traded.drop(LINES), quiet])
    parts, silent = zip(*sales.each(lambda rows: _part(rows, column, explained)), strict=True)
    closed = closed_stores(traded, max(config.period.minutes // DAY, 1))
    gaps = pl.concat(silent).unique().join(closed.rename({TRADING_DAY: _LAST}), on=STORE, how="left")
    count = gaps.filter(pl.col(_LAST).is_null() | (pl.col(TRADING_DAY) < pl.col(_LAST))).height
    return list(parts), [*_silent_days(count, quiet.height, column, config), *_closures(closed, column)]


def lines_by_day(sales: RowsByShard, column: str | None) -> pl.DataFrame:
    """The `LINES` of each `STORE` and `TRADING_DAY` that has any, compacted days included."""
    days = pl.concat(sales.each(lambda rows: _days_with_lines(rows, column))).group_by(STORE, TRADING_DAY).sum()
    if sales.compacted is None or sales.compacted.lines_by_day is None:
        return days
    return pl.concat([days, sales.compacted.lines_by_day]).group_by(STORE, TRADING_DAY).max()


def store_column(series: pl.DataFrame, config: Config) -> str | None:
    """`data.store`, or a key named like a store, or the key with the fewest values. A lone key is a product."""
    data = config.data
    if data.store:
        return data.store
    keys = [key for key in data.keys if key != data.expires]
    if named := [key for key in keys if _NAMES_A_STORE.search(key)]:
        return max(named, key=lambda key: series[key].n_unique())
    return min(keys, key=lambda key: series[key].n_unique()) if len(keys) > 1 else None


def _part(rows: Rows, column: str | None, explained: pl.DataFrame | None) -> tuple[Part, pl.DataFrame]:
    """The cells, and their stores' silent days: those that are not `explained` by having lines or by being quiet."""
    config, data = rows.config, rows.config.data
    layout = Layout.around(rows, rows.survey.after_newest)
    lines, tallies = _in_open_periods(rows, layout)
    cells, silent = merged(lines, (SERIES, SLOT), config, whole=False), pl.DataFrame()
    if explained is None:
        cells = filled(cells, layout)
    else:
        cells = filled(cells, layout, until=layout.origin)
        days, day_of = _store_days(cells[SERIES], cells[TICK].to_numpy(), rows, column)
        marked = days.join(explained.with_columns(_is=True), on=(STORE, TRADING_DAY), how="left", maintain_order="left")
        is_known = marked["_is"].is_not_null() | (data.missing_rows == "zero")
        cells = zero_where(cells, pl.col(FILLED) & pl.lit(is_known.gather(day_of)), config)
        since = rows.compacted.until if rows.compacted else rows.survey.ticks[0]
        silent = days.filter(marked["_is"].is_null(), pl.col(TRADING_DAY) >= trading_day(np.array(since), rows.survey))
    if sums_months(rows.survey):
        cells, partial = without_partial_quarters(cells, layout)
        tallies += partial
    elif config.period.minutes > DAY and not labels_months(rows.survey):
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
    days, day_of = _store_days(lines[SERIES], layout.timeline.ticks[lines[SLOT].to_numpy()], rows, column)
    return days.with_columns(pl.Series(LINES, np.bincount(day_of)))


def stores(series: pl.DataFrame, column: str | None) -> pl.Series:
    return (series[column] if column else pl.repeat("", series.height, eager=True)).alias(STORE)


def _store_days(series: pl.Series, ticks: Ints, rows: Rows, column: str | None) -> tuple[pl.DataFrame, Ints]:
    """The distinct stores and days of some periods, and each period's place among them. A day is at least a period."""
    names, day = stores(rows.series, column), trading_day(ticks, rows.survey)
    first, width = day.min(), np.ptp(day) + 1
    store_day = (names.rank("dense").to_numpy().astype(np.int64) - 1)[series.to_numpy()] * width + day - first
    occurs = np.bincount(store_day) > 0
    places, days = np.divmod(np.flatnonzero(occurs), width)
    distinct = pl.DataFrame({STORE: names.unique().sort().gather(places), TRADING_DAY: days + first})
    return distinct, (np.cumsum(occurs) - 1)[store_day]


def _silent_days(silent: int, quiet: int, column: str | None, config: Config) -> list[Tally]:
    who = f"one '{column}'" if column else "the store"
    spans = "periods" if config.period.minutes > DAY else "days"
    usual = f"On {quiet:,} open {spans} {who} sold nothing, which is usual for it. They are taken as zero demand."
    message = f"On {silent:,} open {spans} {who} sold nothing at all, which is unlike it. "
    if config.data.missing_rows:
        message += "They are taken as zero, as `data.missing_rows` says. List closures in `calendar.closed_dates`."
    else:
        message += "They are taken as unknown. If demand was zero, set `data.missing_rows: zero`."
    if len(config.data.keys) > 1 and not config.data.store:
        message += " If another key tells stores apart, set `data.store`."
    tallies = (
        Tally("silent_days", silent, lambda _: message),
        Tally("quiet_days", quiet, lambda _: usual, warning=False),
    )
    return [tally for tally in tallies if tally.count]


def _closures(closed: pl.DataFrame, column: str | None) -> list[Tally]:
    """Four weeks of warnings have told of each."""
    if closed.is_empty():
        return []
    message = (
        f"{closed.height:,} of '{column}', such as '{closed[STORE][0]}', had no line for four weeks or more. "
        "That is taken as a closure."
    )
    return [Tally("closed_stores", closed.height, lambda _: message, warning=False)]


def trading_day(ticks: Ints, survey: Survey) -> Ints:
    period, calendar = survey.config.period, survey.config.calendar
    if not period.sub_daily:
        return ticks
    opens, closes = minute_of_day(calendar.opens), minute_of_day(calendar.closes)
    return (ticks * period.minutes + survey.clock.offset - (closes if closes <= opens else 0)) // DAY
