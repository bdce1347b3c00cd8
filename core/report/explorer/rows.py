"""What the chart of a series is drawn from, for many series at a time."""

from collections.abc import Mapping
from enum import IntFlag
from itertools import pairwise

import numpy as np
import polars as pl
from numpy.typing import NDArray

from shelfcast.bounded import ranges, rows_at_once
from shelfcast.config import Config
from shelfcast.config.frequency import WEEK
from shelfcast.data.grid.lifetime import Status
from shelfcast.data.large.memory_map import let_go
from shelfcast.data.time.timeline import Ints
from shelfcast.demand import Floats
from shelfcast.evaluation.metrics import quantile_column
from shelfcast.report.facts import Facts
from shelfcast.report.response import Response

from .axis import Axis, ticks_of
from .packing import Blocks

_MOST_BANDS, _PRICE_CUT = 2, 0.95
_UNLIKELY_SALES = 6
"""A run of zeros in which this many periods would usually have sold something is no chance."""


class Mark(IntFlag):
    """page/pieces.js has the same bits."""

    PROMOTION = 1
    PRICE_CUT = 2
    EVENT = 4
    SOLD_OUT = 8
    ONE_OFF = 16
    UNKNOWN = 32
    CLOSED = 64


def bands(config: Config) -> list[tuple[float, float]]:
    """Pairs of quantiles, from the outside in."""
    levels = config.quantiles
    return list(zip(levels, reversed(levels), strict=True))[: min(len(levels) // 2, _MOST_BANDS)]


class _BySeries:
    """A table whose rows can be taken for some series at a time."""

    def __init__(self, series: pl.Series, count: int) -> None:
        numbers = series.fill_null(count).to_numpy()
        self._order = np.argsort(numbers, kind="stable")
        self._firsts = np.append(0, np.cumsum(np.bincount(numbers, minlength=count + 1)))

    def rows(self, series: Ints) -> tuple[Ints, Ints]:
        """Their rows, and the place in `series` that each belongs to."""
        lengths = self._firsts[series + 1] - self._firsts[series]
        return self._order[ranges(self._firsts[series], lengths)], np.repeat(np.arange(len(series)), lengths)


class _Ahead:
    """Columns of a published table, as [series, period ahead]."""

    def __init__(self, rows: pl.DataFrame, columns: Mapping[str, pl.Expr], axis: Axis) -> None:
        panel, ahead, ticks = axis.panel, axis.ahead, ticks_of(rows["time"], axis.panel)
        self._table, self._row_of = rows.select(**columns), dict[str, NDArray[np.int32]]()
        series = rows["series"].cast(pl.Int64).fill_null(-1).to_numpy()
        periods = np.searchsorted(ahead, ticks).clip(max=len(ahead) - 1)
        is_shown = (ahead[periods] == ticks) & (series >= 0)
        # Most series may have ended. Those with no rows share place 0.
        has_rows = np.bincount(series[is_shown], minlength=panel.series.height) > 0
        self._place = np.cumsum(has_rows) * has_rows
        for target in panel.config.data.targets:
            own = np.flatnonzero(is_shown & (rows["target"].cast(pl.String) == target).to_numpy())
            self._row_of[target] = np.full((1 + has_rows.sum(), len(ahead)), -1, np.int32)
            self._row_of[target][self._place[series[own]], periods[own]] = own

    def blocks(self, series: Ints, target: str) -> Blocks:
        rows = self._row_of[target][self._place[series]]
        if not (held := rows >= 0).any():
            return {}
        own = self._table[rows.reshape(-1).clip(min=0)]
        return {column.name: np.where(held, column.to_numpy().reshape(rows.shape), np.nan) for column in own}


class Rows:
    def __init__(self, facts: Facts, axis: Axis, response: Response | None) -> None:
        self._facts, self._panel, self._axis, self._response = facts, facts.panel, axis, response
        own = {"forecast": pl.col("mean")}
        for place, pair in enumerate(bands(facts.config)):
            own[f"low{place}"], own[f"high{place}"] = (pl.col(quantile_column(level)) for level in pair)
        if "model_mean" in facts.forecast_rows:
            own["adjustment"] = pl.col("mean") - pl.col("model_mean")
        self._ahead = [_Ahead(facts.forecast_rows, own, axis)]
        if facts.previous_rows is not None:
            self._ahead.append(_Ahead(facts.previous_rows, {"previous": pl.col("mean")}, axis))
        if facts.parts is not None:
            parts = facts.numbered(facts.parts.drop("origin", "mean"))
            names = {name: pl.col(name) for name in parts.columns if name.startswith("from_")}
            self._ahead.append(_Ahead(parts, names, axis))
        if facts.plan_rows is not None:
            plan = facts.plan_rows.with_columns(target=pl.lit(facts.config.data.stocked_target, pl.String))
            self._ahead.append(_Ahead(plan, {"markdown": pl.col("price")}, axis))
        one_offs = facts.one_off_rows
        self._one_offs = None if one_offs is None else _BySeries(one_offs["series"], facts.panel.series.height)

    def blocks(self, series: Ints) -> list[Blocks]:
        """For each target. A block in which nothing is known is left out."""
        panel, axis, data = self._panel, self._axis, self._facts.config.data
        ticks = axis.of_series(series)
        rows, is_open = self._locate(series, ticks)
        rows[axis.lags[series] > 0, axis.history :] = 0
        year_ago = self._locate(series, axis.shown[None] - panel.config.period.per_year, past=True)[0]
        year_ago[axis.lags[series] > 0] = 0
        now, then = self._read(series, rows), self._read(series, year_ago) if year_ago.any() else None
        shared, tables = _bit(Mark.CLOSED, ~is_open) | self._known_marks(now), []
        for target in data.targets:
            sold = now[target][:, : axis.history]
            marks = shared | self._one_off_marks(series, target, ticks)
            marks[:, : axis.history] |= _bit(Mark.SOLD_OUT, self._sold_out(series, target, now, sold))
            is_due = (rows[:, : axis.history] > 0) & panel.live[series, None]
            marks[:, : axis.history] |= _bit(Mark.UNKNOWN, is_due & np.isnan(sold))
            blocks: Blocks = {"sold": sold, "marks": marks}
            if then:
                blocks["last_year"] = self._since_launch(then[target], sold)
            if price := data.prices.get(target):
                blocks["price"] = now[price]
                marks |= _bit(Mark.PRICE_CUT, blocks["price"] < _PRICE_CUT * self._regular(now[price], now))
            for table in self._ahead:
                blocks |= table.blocks(series, target)
            blocks |= self._response.blocks(series, target) if self._response else {}
            tables.append({name: values for name, values in blocks.items() if not np.isnan(values).all()})
        return tables

    def _locate(self, series: Ints, ticks: Ints, past: bool = False) -> tuple[Ints, NDArray[np.bool_]]:
        """The rows of some ticks, which are 0 where a series has none; and whether it was open then."""
        panel, own = self._panel, series[:, None]
        slots = panel.timeline.slot_at(panel.schedule[own], ticks)
        rows = slots + (panel.offsets[own] - panel.first_slot[own])
        held = (slots >= 0) & (rows >= panel.offsets[own]) & (rows < panel.offsets[own + 1])
        held &= ticks >= self._axis.loaded_from[own]
        return rows * (held & (ticks < panel.origin) if past else held), slots >= 0

    def _read(self, series: Ints, rows: Ints) -> Blocks:
        """Each column. Neighbours are read together, as touching a mapped panel all over would bring it into memory."""
        panel = self._panel
        values = np.empty((*rows.shape, len(panel.columns)), np.float32)
        edges = np.flatnonzero(np.diff(panel.offsets[series] // rows_at_once())) + 1
        for first, stop in pairwise([0, *edges, len(series)]):
            values[first:stop] = panel.values[rows[first:stop]]
            let_go(panel.values)
        columns: Blocks = dict(zip(panel.columns, np.moveaxis(values, -1, 0), strict=True))
        for target in () if panel.ignored_sales is None else panel.config.data.targets:
            columns[target] = panel.as_recorded(target, rows.reshape(-1)).reshape(rows.shape)
        return columns

    def _since_launch(self, then: Floats, now: Floats) -> Floats:
        """Last year's sales, less the zeros of a series that was listed and not yet on sale."""
        waiting = ~np.logical_or.accumulate(then > 0, axis=1)
        zeros = (waiting & ~np.isnan(then)).sum(axis=1)
        since = np.hstack([np.where(waiting, np.nan, then), now])
        selling = (since > 0).sum(axis=1) / np.maximum((~np.isnan(since)).sum(axis=1), 1)
        is_long = waiting[:, -1] | (zeros * self._panel.config.period.minutes >= 2 * WEEK)
        return np.where(waiting & (is_long & (zeros * selling > _UNLIKELY_SALES))[:, None], np.float32("nan"), then)

    def _regular(self, prices: Floats, columns: Blocks) -> Floats:
        """The regular price, or else the median of those shown."""
        if column := self._facts.config.data.reference_price:
            return columns[column]
        middle = (~np.isnan(prices)).sum(axis=1, keepdims=True) // 2
        return np.take_along_axis(np.sort(prices, axis=1), middle, axis=1)

    def _known_marks(self, columns: Blocks) -> NDArray[np.uint8]:
        facts, marks = self._facts, np.zeros(columns[self._panel.columns[0]].shape, np.uint8)
        for mark, marking in ((Mark.PROMOTION, facts.promotion_columns), (Mark.EVENT, facts.event_columns)):
            for name, plain in marking.items():
                values, labels = columns[name], self._panel.labels.get(name)
                off = 0 if labels is None else labels.index(plain) if plain in labels else -1
                marks |= _bit(mark, (values != off) & ~np.isnan(values))
        return marks

    def _sold_out(self, series: Ints, target: str, columns: Blocks, sold: Floats) -> NDArray[np.bool_]:
        """Where the shelf was empty for a time, or the last of a stock was sold."""
        data, found = self._facts.config.data, np.zeros(sold.shape, bool)
        if data.stockout:
            found |= columns[data.stockout][:, : sold.shape[1]] > 0
        if target == data.stocked_target:
            is_last = (sold > 0) & (np.cumsum((sold > 0)[:, ::-1], axis=1)[:, ::-1] == 1)
            found |= is_last & (self._panel.status[series] == Status.SOLD_OUT)[:, None]
        return found

    def _one_off_marks(self, series: Ints, target: str, ticks: Ints) -> NDArray[np.uint8]:
        marks = np.zeros((len(series), ticks.shape[1]), np.uint8)
        if self._one_offs is None or (table := self._facts.one_off_rows) is None:
            return marks
        rows, places = self._one_offs.rows(series)
        own = table[rows].with_columns(place=places).filter(pl.col("target").cast(pl.String) == target)
        first, last = (ticks_of(own[edge], self._panel)[:, None] for edge in ("from", "to"))
        shown = np.broadcast_to(ticks, marks.shape)[places := own["place"].to_numpy()]
        found, periods = np.nonzero((shown >= first) & (shown <= last))
        marks[places[found], periods] = Mark.ONE_OFF
        return marks


def _bit(mark: Mark, where: NDArray[np.bool_]) -> NDArray[np.uint8]:
    return where * np.uint8(mark)
