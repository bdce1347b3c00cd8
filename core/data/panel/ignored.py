"""Making the sales that `calendar.ignore` marks unknown, and saying what each of its rules matched."""

from dataclasses import replace

import numpy as np
import polars as pl

from shelfcast.bounded import ranges
from shelfcast.data.grid import SERIES, TICK
from shelfcast.data.grid.ignored import Ignored, ignored_periods
from shelfcast.data.large.compacted import FIRST, LAST
from shelfcast.data.time.timeline import Ints
from shelfcast.notes import Note
from shelfcast.reading.log import quoted

from .panel import Panel


def without_ignored(panel: Panel) -> Panel:
    """`values` are changed in place. An interval has one total, so it goes whole."""
    data, spans = panel.config.data, [_row_range(panel, each) for each in _rules(panel)]
    if not spans:
        return panel
    rows = np.unique(np.concatenate([ranges(start, stop - start) for start, stop in spans]))
    sales = panel.values[rows, : len(data.targets)]
    panel.values[rows, : len(data.targets)] = np.nan
    if not data.stock:
        return panel
    series = panel.series_of(rows)
    cells = {SERIES: series, TICK: panel.tick_of(series, rows)} | dict(zip(data.targets, sales.T, strict=True))
    return replace(panel, ignored_sales=pl.DataFrame(cells))


def count_ignored(panel: Panel, start: Ints, stop: Ints) -> Ints:
    """For each series: how many of its rows from `start` to `stop` are ignored."""
    count, done = np.zeros_like(start), start
    for each in sorted(_rules(panel), key=lambda each: each.first):
        first, after = (rows.clip(done, stop) for rows in _row_range(panel, each))
        count, done = count + after - first, np.where(after > first, after, done)
    return count


def ignored_notes(panel: Panel) -> tuple[Note, ...]:
    """On the rules, and the values in them, that have no effect."""
    notes = []
    for each in _rules(panel):
        rule = each.rule
        named = f"`calendar.ignore` from {rule.from_} to {rule.to}"
        strays = [
            f"{column} {quoted(value)}"
            for column, values in rule.where.items()
            for value in sorted(set(values) - set(panel.series[column].unique()))
        ]
        if strays:
            notes.append(Note("ignored_nothing", f"{named} names what no series has: {', '.join(strays)}. Correct it."))
        elif each.series.any() and each.first >= panel.origin:
            message = f"{named} has no effect yet, as the sales end before it. It does not close those periods."
            notes.append(Note("ignored_ahead", message, warning=False))
        elif not _has_matched(panel, each):
            notes.append(Note("ignored_nothing", f"{named} matches no sales. Check its dates and its `where`."))
    return tuple(notes)


def _rules(panel: Panel) -> list[Ignored]:
    return ignored_periods(panel.series, panel.clock, panel.config)


def _row_range(panel: Panel, ignored: Ignored) -> tuple[Ints, Ints]:
    """By series, before the origin."""
    start, stop = (panel.row_from(panel.everyone, min(tick, panel.origin)) for tick in (ignored.first, ignored.stop))
    some = ignored.series & (stop > start)
    first, after = panel.interval_around(start)[0], panel.interval_around(stop - 1)[1]
    return np.where(some, first, start), np.where(some, after, start)


def _has_matched(panel: Panel, ignored: Ignored) -> bool:
    start, stop = _row_range(panel, ignored)
    if (stop > start).any() or not panel.compacted:
        return bool((stop > start).any())
    older = panel.compacted.of_series(panel.series).filter(ignored.series)
    return bool(((older[FIRST] < ignored.stop) & (older[LAST] >= ignored.first)).any())
