"""Finding the periods that finer data covers only in part."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from shelfcast.config.frequency import DAY, WEEK
from shelfcast.data.grid.grid import SERIES, TICK
from shelfcast.data.time.clock import Clock, wall_clock
from shelfcast.data.time.timeline import Ints, Timeline

from .layout import Layout
from .naming import Tally
from .survey import Survey, minutes

PARTIAL = "partial_periods"
_NEARLY_ALL = 0.9
_MONTHS_IN_SUMMED_QUARTERS = 1.5
"""On average. With fewer, the rows are quarters, and some are dated oddly."""


def labels_months(survey: Survey) -> bool:
    """Whether the rows are dated by their month, as its 1st, 15th or last, and not by the day of the sale."""
    if not survey.config.period.months:
        return False
    time = pl.col("time")
    day = pl.when(time.dt.day() < time.dt.month_end().dt.day()).then(time.dt.day())
    rows = survey.times.group_by(day).agg(pl.sum("count"))["count"].to_numpy()
    return bool(len(_months(survey)) > 1 and rows.max() >= _NEARLY_ALL * rows.sum())


def sums_months(survey: Survey) -> bool:
    """Whether rows that are dated by their month are summed into quarters."""
    return labels_months(survey) and len(_months(survey)) >= _MONTHS_IN_SUMMED_QUARTERS * len(survey.ticks)


def _months(survey: Survey) -> Ints:
    return np.unique(_month_of(survey.times["time"]))


def _month_of(times: pl.Series) -> Ints:
    return wall_clock(times).to_numpy().astype("datetime64[M]").astype(np.int64)


def without_partial_quarters(cells: pl.DataFrame, layout: Layout) -> tuple[pl.DataFrame, tuple[Tally, ...]]:
    """Make the total of a quarter unknown if it lacks an open month.

    Where a missing row means zero, only the months before and after the whole data are lacking.
    """
    rows, series = layout.rows, cells[SERIES].to_numpy().astype(np.int64)[:, None]
    months = (3 * cells[TICK].to_numpy().astype(np.int64) + rows.clock.offset)[:, None] + np.arange(3)
    first, stop = int(months.min()), int(months.max()) + 1
    timeline, schedule = Timeline.build(Clock("1mo"), rows.config.calendar, rows.series, first, stop)
    is_open, (earliest, latest) = timeline.is_open[schedule[series], months - first], _months(rows.survey)[[0, -1]]
    partial = expected = (is_open & ((months < earliest) | (months > latest))).any(axis=1)
    if not rows.config.data.absent_means_zero:
        given = np.zeros((rows.series.height, stop - first), dtype=bool)
        own = _month_of(rows.frame["time"]) - first
        inside = (own >= 0) & (own < stop - first)
        given[rows.frame[SERIES].to_numpy()[inside], own[inside]] = True
        has_row = given[series, months - first]
        partial = (is_open & ~has_row).any(axis=1) & has_row.any(axis=1)
    message = "The rows lack a month of {:,} quarters, so those totals are taken as unknown."
    return _as_unknown(cells, partial, expected, message, layout)


def _as_unknown(
    cells: pl.DataFrame, partial: NDArray[np.bool_], expected: NDArray[np.bool_], message: str, layout: Layout
) -> tuple[pl.DataFrame, tuple[Tally, ...]]:
    """Only the partial cells that are not `expected` get a warning."""
    cells = cells.with_columns(pl.when(pl.Series(~partial)).then(name) for name in layout.rows.config.data.targets)
    counts = {False: int((partial & expected).sum()), True: int((partial & ~expected).sum())}
    return cells, tuple(Tally(PARTIAL, n, message.format, str(odd), warning=odd) for odd, n in counts.items() if n)


def without_partial_ends(cells: pl.DataFrame, layout: Layout, by_day: bool) -> tuple[pl.DataFrame, tuple[Tally, ...]]:
    """Make the total of a partly covered first or last period unknown. With `by_day`, a row covers its whole day.

    Where a missing row means zero, only the two ends of the whole data count. Otherwise each series' own do.
    """

    def minute(frame: pl.DataFrame) -> pl.Series:
        return minutes(frame["time"]) // DAY * DAY if by_day else minutes(frame["time"])

    rows, everyone = layout.rows, np.arange(layout.rows.series.height)
    all_times = rows.survey.times.select(TICK, minute=minute(rows.survey.times))
    extremes = [pl.col(TICK, "minute").min().name.prefix("first"), pl.col(TICK, "minute").max().name.prefix("last")]
    if rows.config.data.absent_means_zero:
        ends = all_times.select(extremes).select(pl.all().gather(np.zeros_like(everyone)))
    else:
        ends = rows.frame.select(SERIES, TICK, minute=minute(rows.frame)).group_by(SERIES).agg(extremes).sort(SERIES)
    first_tick, first_minute, last_tick, last_minute = ends.select(pl.exclude(SERIES)).to_numpy().T
    opening, closing = (
        rows.clock.starts(ticks).astype("datetime64[m]").astype(np.int64) for ticks in (first_tick, last_tick + 1)
    )
    usual = _usual_times(all_times["minute"].unique().to_numpy(), int(opening.min()), int(closing.max()))
    is_due, schedule = _on_open_days(usual, layout)
    due_before = np.pad(np.cumsum(is_due, axis=1), ((0, 0), (1, 0)))

    def misses(since: Ints, until: Ints) -> NDArray[np.bool_]:
        before, after = (due_before[schedule, np.searchsorted(usual, edge)] for edge in (since, until))
        return after > before

    series, ticks = cells[SERIES].to_numpy(), cells[TICK].to_numpy()
    partial = misses(opening, first_minute)[series] & (ticks == first_tick[series])
    partial |= misses(last_minute + 1, closing)[series] & (ticks == last_tick[series])
    if not partial.any():
        return cells, ()
    message = "The rows cover only part of {:,} first or last periods, so those totals are taken as unknown."
    # That the export starts or ends within a period is no fault: on most days the week is not over.
    start, end = (np.full(len(everyone), edge) for edge in all_times.select(extremes).row(0)[1::2])
    expected = misses(opening, start)[series] & (ticks == rows.survey.ticks[0])
    expected |= misses(end + 1, closing)[series] & (ticks == rows.survey.ticks[-1])
    return _as_unknown(cells, partial, expected, message, layout)


def _usual_times(seen: Ints, since: int, until: int) -> Ints:
    """The minutes between two bounds at whose time of the week the data mostly has rows.

    Learning them from the data lets a week end on Saturday, or a day at 21:00, with no opening hours in the config.
    """
    cycle = WEEK if np.ptp(seen) >= WEEK - DAY else DAY
    phases, counts = np.unique(seen % cycle, return_counts=True)
    cycles = np.arange(since // cycle, until // cycle + 1)
    return (cycles[:, None] * cycle + phases[2 * counts >= counts.max()]).ravel()


def _on_open_days(moments: Ints, layout: Layout) -> tuple[NDArray[np.bool_], Ints]:
    """[schedule, minute], and each series' schedule. A row that stands for a whole week is due on any day."""
    days, rows = moments // DAY, layout.rows
    by_day, schedule = Timeline.build(Clock("1d"), rows.config.calendar, rows.series, days[0], days[-1] + 1)
    return by_day.is_open[:, days - days[0]] | (np.diff(days) >= 7).all(), schedule
