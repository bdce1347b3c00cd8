"""Gridding rows that each hold the total sold while one price was displayed."""

from dataclasses import replace

import numpy as np
import polars as pl

from shelfcast.bounded import ranges
from shelfcast.config import Config
from shelfcast.data.grid.grid import FILLED, INTERVAL, SERIES, TICK
from shelfcast.data.time.clock import Clock, wall_clock
from shelfcast.data.time.timeline import Ints
from shelfcast.errors import DataError

from .cells import SLOT, carried_forward, filled, repeats, zero_where
from .layout import Layout
from .naming import Tally, rows_count
from .part import Part
from .rows import Rows, RowsByShard, occurs_twice

_FIRST, _STOP, _SHORT = "_first", "_stop", "_short"
_GRAIN = 2.0**-30
"""Shares are multiples of this, so that whole units add up exactly in any order."""


def quantise_intervals(sales: RowsByShard) -> tuple[list[Part], list[Tally]]:
    """There is one shard: the ends of all rows decide the origin."""
    return sales.each(_part), []


def _part(rows: Rows) -> Part:
    config, data = rows.config, rows.config.data
    assert data.end
    rows, tallies = _as_known_at_origin(rows, data.end)
    _refuse_overlaps(rows, data.end)
    starts = _nearest_ticks(rows.frame["time"], rows.clock)
    ends = _nearest_ticks(rows.frame[data.end].fill_null(rows.frame["time"]), rows.clock)
    newest = _nearest_ticks(pl.Series([rows.as_of]), rows.clock)[0] if rows.as_of else max(starts.max(), ends.max())
    layout = Layout.around(rows, int(newest))

    spans = _spans(layout, starts, ends, rows.frame[data.end].is_null())
    rows.survey.check_size(int((spans[_STOP] - spans[_FIRST]).sum()))
    cells = filled(_one_cell_a_slot(_spread(spans, config), config), layout)
    if data.absent_means_zero:
        cells = zero_where(cells, pl.col(FILLED), config)
    begins = ~repeats(SERIES, INTERVAL) | pl.col(FILLED)
    cells = carried_forward(cells, data.price_columns).with_columns(begins.cum_sum().cast(pl.Int64).alias(INTERVAL))
    priced = carried_forward(rows.frame, data.price_columns)
    displayed = priced.filter(pl.col(data.end).is_null()).select(SERIES, *data.known_columns)
    newest_rows = priced.select(SERIES, wall_clock(priced["time"]), *data.known_columns)
    part = Part.of(layout, cells, tallies, displayed)
    return replace(part, newest_rows=newest_rows.filter(pl.col(SERIES).is_last_distinct()))


def _as_known_at_origin(rows: Rows, end: str) -> tuple[Rows, tuple[Tally, ...]]:
    """The rows in order, where one on display has neither an end nor a total."""
    data = rows.config.data
    frame = rows.frame.sort(SERIES, "time", end, nulls_last=True, maintain_order=True)
    if _ends_name_last_days(frame, end):
        frame = frame.with_columns(pl.col(end).dt.offset_by("1d"))
    unfinished = frame.filter(pl.col(end).is_null(), pl.any_horizontal(pl.col(data.targets) != 0))
    if rows.as_of:
        over = (wall_clock(frame[end]) <= rows.as_of).fill_null(False)
        frame = frame.with_columns(pl.when(over).then(name) for name in (end, *data.observed_columns))
    rows = replace(rows, frame=frame.with_columns(pl.when(pl.col(end).is_not_null()).then(t) for t in data.targets))
    if unfinished.is_empty():
        return rows, ()
    message = (
        f"There are sales but no '{end}' in {rows_count(unfinished.height)}, such as {rows.name(unfinished.head(1))}. "
        "A row with no end is still on display, so its total is taken as unknown."
    )
    return rows, (Tally("sales_on_display", unfinished.height, lambda _: message),)


def _ends_name_last_days(frame: pl.DataFrame, end: str) -> bool:
    """Whether ends are dates that belong to their interval: the next row then starts on the day after."""
    if not frame.schema[end] == frame.schema["time"] == pl.Date:
        return False
    gaps = frame.select((pl.col("time") - pl.col(end).shift()).filter(repeats(SERIES)).dt.total_days()).to_series()
    return bool((gaps == 1).any() and not (gaps == 0).any())


def _refuse_overlaps(rows: Rows, end: str) -> None:
    """A start in the hour that the clocks repeat is let through, since its place in the order is not known."""
    frame, start, previous_end = rows.frame, pl.col("time"), pl.col(end).shift()
    unclear = occurs_twice(start, rows)
    if (backwards := frame.filter(pl.col(end) < start, ~(unclear & occurs_twice(pl.col(end), rows)))).height:
        raise DataError(
            f"'{end}' is before the start in {rows_count(backwards.height)}: {rows.name(backwards)}. Correct the times."
        )
    overlaps = frame.select(repeats(SERIES) & (start < previous_end).fill_null(True) & ~unclear).to_series()
    if count := int(overlaps.sum()):
        pairs = frame.filter(overlaps | overlaps.shift(-1, fill_value=False))
        raise DataError(
            f"Intervals overlap: the one before has not ended at the start of {rows_count(count)}. "
            f"See {rows.name(pairs)}. Correct '{end}', which may be empty only in a series' last row, "
            "or remove the repeated rows."
        )


def _nearest_ticks(times: pl.Series, clock: Clock) -> Ints:
    """The period whose start is nearest to each time. Halfway rounds up."""
    moments = wall_clock(times)
    ticks = pl.select(replace(clock, timezone=None).tick(pl.lit(moments))).to_series().to_numpy()
    return ticks + (moments.to_numpy() - clock.starts(ticks) >= clock.starts(ticks + 1) - moments.to_numpy())


def _spans(layout: Layout, starts: Ints, ends: Ints, on_display: pl.Series) -> pl.DataFrame:
    """The rows with the slots that they cover. A total that covers none takes the slot in which it began."""
    frame = layout.rows.frame
    series = frame[SERIES].to_numpy()
    first = layout.slot_from(series, starts)
    stop = np.where(on_display, layout.last_stop(series, layout.origin), layout.slot_from(series, ends))
    # Within the hour that the clocks repeat, a later row can show an earlier time.
    reached = pl.Series(np.maximum(first, stop)).to_frame("slot").with_columns(frame[SERIES])
    taken = reached.select(pl.col("slot").cum_max().shift(fill_value=0).over(SERIES)).to_series().to_numpy()
    first = np.maximum(first, taken)
    stop = np.maximum(stop, first)

    short = (stop == first) & frame.select(_has_total(layout.rows.config)).to_series().to_numpy()
    began = layout.nearest_slot(series[short], frame[TICK].to_numpy()[short])
    first[short] = np.maximum(began, first[short] - 1)
    stop[short] = first[short] + 1
    return frame.with_columns(pl.Series(_FIRST, first), pl.Series(_STOP, stop), pl.Series(_SHORT, short))


def _has_total(config: Config) -> pl.Expr:
    return pl.any_horizontal(pl.col(config.data.targets).is_not_null())


def _spread(spans: pl.DataFrame, config: Config) -> pl.DataFrame:
    """One row for each row and slot that it covers, with an even share of the totals."""
    first, lengths = spans[_FIRST].to_numpy(), (spans[_STOP] - spans[_FIRST]).to_numpy()
    source = np.repeat(np.arange(spans.height), lengths)
    pieces = spans[source].with_columns(pl.Series(SLOT, ranges(first, lengths)), pl.Series(INTERVAL, source))
    place, length = pl.col(SLOT) - pl.col(_FIRST), pl.col(_STOP) - pl.col(_FIRST)

    def share(total: pl.Expr) -> pl.Expr:
        before, after = ((total * slots / length / _GRAIN).round() * _GRAIN for slots in (place, place + 1))
        return pl.when(place + 1 == length).then(total).otherwise(after) - before

    shares = [share(pl.col(name).cast(pl.Float64)).alias(name) for name in config.data.targets]
    return pieces.select(
        SERIES, SLOT, INTERVAL, _SHORT, *shares, *config.data.known_columns, *config.data.observed_columns
    )


def _one_cell_a_slot(pieces: pl.DataFrame, config: Config) -> pl.DataFrame:
    """Join the totals that share a slot. The row that covers the slot names its interval and gives its other values.

    A row with no total gives the slot up, since joining it would make a recorded total unknown.
    """
    if not pieces[_SHORT].any():
        return pieces.drop(_SHORT)
    cell, targets = (SERIES, SLOT), pl.col(config.data.targets)
    pieces = pieces.filter(_has_total(config) | ~pl.col(_SHORT).any().over(cell))
    cells = (
        pieces.sort(*cell, ~pl.col(_SHORT), INTERVAL)
        .group_by(cell, maintain_order=True)
        .agg(pl.when(~targets.has_nulls()).then(targets.sum()), pl.exclude(*cell, *config.data.targets, _SHORT).last())
    )
    return cells.with_columns(pl.when(~targets.has_nulls().over(INTERVAL)).then(targets))
