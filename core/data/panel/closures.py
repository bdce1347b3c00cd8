"""Periods that the calendar leaves open, and the sales show to be closed: idle weekdays, and the off-season."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from shelfcast.config.frequency import WEEK
from shelfcast.data.grid.summary import examples
from shelfcast.data.grid.trading_days import WEEKS_OF_EVIDENCE, Flags, days_of
from shelfcast.data.time.timeline import Ints
from shelfcast.notes import Note

from .panel import Panel
from .windows import Windows

_WEEKDAYS = ("Mondays", "Tuesdays", "Wednesdays", "Thursdays", "Fridays", "Saturdays", "Sundays")
_WEEKS_OF_KNOWN_VALUES = 4
_MOST_PATTERNS = 3


def closed_periods(panel: Panel, origins: Windows, ticks: Ints, year_back: bool) -> Flags:
    """Which of the `ticks` [B, H] that follow each origin will sell nothing, by what was known at that origin.

    `year_back` says that the panel is sure to hold the sales of a year before, if there were any.
    """
    closed, is_now = np.zeros(ticks.shape, dtype=bool), origins.tick >= panel.origin
    if panel.trading_days:
        today, days = (days_of(each, panel.clock, panel.config) for each in (origins.tick, ticks))
        closed = panel.trading_days.closed(origins.series, today, days, is_now, year_back)
        if len(some := np.flatnonzero(closed.any(axis=1))):
            closed[some] &= ~_opened_by_calendar(panel, origins.series[some], days[some])
            closed[some] &= ~_opened_by_plan(panel, origins[some], ticks[some], closed[some])
    return closed | (is_now[:, None] & (ticks < panel.season_start[origins.series, None]))


def _opened_by_calendar(panel: Panel, series: Ints, days: Ints) -> Flags:
    """The dates that `calendar.hours` gives opening times."""
    opened = np.zeros(days.shape, dtype=bool)
    for rule in panel.config.calendar.hours:
        if rule.dates and not rule.closed:
            applies = np.isin(days, np.array(rule.dates, dtype="datetime64[D]").astype(np.int64))
            for column, values in rule.where.items():
                applies &= panel.series[column].gather(series).is_in(values).fill_null(False).to_numpy()[:, None]
            opened |= applies
    return opened


def _opened_by_plan(panel: Panel, origins: Windows, ticks: Ints, closed: Flags) -> Flags:
    """Where a known column has told the closed days from those with sales, as `open` does, and now leaves its value."""
    config, series = panel.config, origins.series[:, None]
    opened = np.zeros(ticks.shape, dtype=bool)
    if not (names := [name for name in config.data.known if name not in config.data.price_columns]):
        return opened

    def rows(ticks: Ints) -> Ints:
        row = panel.row_from(series, ticks)
        slot = panel.timeline.slot_at(panel.schedule[series], ticks)
        return row * ((slot >= panel.first_slot[series]) & (row < panel.offsets[series + 1]))

    earlier = origins.tick[:, None] + np.arange(-_WEEKS_OF_KNOWN_VALUES * WEEK // config.period.minutes, 0)
    closed_weekdays = np.zeros((len(origins), 7), dtype=bool)
    closed_weekdays[np.nonzero(closed)[0], days_of(ticks[closed], panel.clock, config) % 7] = True
    was_closed = np.take_along_axis(closed_weekdays, days_of(earlier, panel.clock, config) % 7, axis=1)
    past, future = rows(earlier), rows(ticks)
    had_sales = np.asarray((panel.values[past, : len(config.data.targets)] > 0).any(axis=-1))
    for values in map(panel.column, names):
        (low, high), (lowest, highest) = (_range(values[past], among) for among in (was_closed, had_sales))
        opened |= ((high < lowest) & (values[future] >= lowest)) | ((low > highest) & (values[future] <= highest))
    return opened


def _range(values: NDArray[np.float32], among: Flags) -> list[NDArray[np.float32]]:
    """[B, 1] each: the lowest and the highest known value, or NaN."""
    return [pick.reduce(np.where(among, values, np.nan), axis=1, keepdims=True) for pick in (np.fmin, np.fmax)]


def closure_notes(panel: Panel) -> tuple[Note, ...]:
    """What the forecast from the panel's origin takes as closed."""
    return (*_weekday_notes(panel), *_season_notes(panel))


def _weekday_notes(panel: Panel) -> list[Note]:
    if not panel.trading_days:
        return []
    config, timeline, series = panel.config, panel.timeline, np.flatnonzero(panel.live)
    today = days_of(np.full(len(series), panel.origin), panel.clock, config)
    week = today[:, None] + (np.arange(7) - today[:, None] - 3) % 7
    closed = panel.trading_days.closed(series, today, week, np.ones(len(series), dtype=bool))
    ahead = panel.origin + np.arange(4 * WEEK // config.period.minutes)
    schedule, tick = np.nonzero(timeline.slot_at(np.arange(len(timeline.is_open))[:, None], ahead) >= 0)
    by_calendar = np.zeros((len(timeline.is_open), 7), dtype=bool)
    by_calendar[schedule, (days_of(ahead[tick], panel.clock, config) + 3) % 7] = True
    pattern = (closed & by_calendar[panel.schedule[series]]) @ (1 << np.arange(7))
    if not (count := int((pattern > 0).sum())):
        return []

    def described(bits: int) -> str:
        days = " or ".join(name for place, name in enumerate(_WEEKDAYS) if bits >> place & 1)
        own = series[pattern == bits]
        return f"{len(own):,} series had no sale on {days}: {examples(panel.series[own], config)}."

    patterns = pl.Series("bits", pattern[pattern > 0]).value_counts().sort("count", "bits", descending=True)
    said = [described(bits) for bits in patterns["bits"][:_MOST_PATTERNS]]
    if others := patterns["count"][_MOST_PATTERNS:].sum():
        said.append(f"{others:,} more had none on other weekdays.")
    message = (
        f"In up to {WEEKS_OF_EVIDENCE} weeks, {' '.join(said)} Those days are taken as closed, and forecast as zero. "
        "To open one, give its date and hours in `calendar.hours`."
    )
    return [Note("closed_weekdays", message, count, warning=False)]


def _season_notes(panel: Panel) -> list[Note]:
    waiting = panel.series.filter(panel.live & (panel.season_start > panel.origin))
    message = (
        f"{waiting.height:,} series had no row at this time last year either: {examples(waiting, panel.config)}. "
        "They are taken as out of season, and forecast as zero until the date on which they came back then."
    )
    return [Note("out_of_season", message, waiting.height, warning=False)] if waiting.height else []
