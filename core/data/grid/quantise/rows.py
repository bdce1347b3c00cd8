"""Checking the input rows, and numbering their series and periods."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import TypeVar

import numpy as np
import polars as pl

from shelfcast.config import Config
from shelfcast.data.grid.grid import SERIES, TICK, value_columns
from shelfcast.data.large.compacted import CompactedHistory
from shelfcast.data.time.clock import Clock, wall_clock
from shelfcast.errors import DataError
from shelfcast.reading.column_spec import FILE, ROW
from shelfcast.run_lengths import LENGTH, RunLengths

from .naming import EXAMPLES, Tally, name_rows, rows_count
from .survey import Survey, period_of, typed_time

T = TypeVar("T")


@dataclass(frozen=True)
class Rows:
    """One shard's rows that passed the checks, sorted by series and time. Rows that tie keep the input's order."""

    frame: pl.DataFrame
    """`SERIES`, `TICK`, the times and the values, with `FILE` and `ROW` to name a row by."""
    series: pl.DataFrame
    survey: Survey
    compacted: CompactedHistory | None
    tallies: tuple[Tally, ...]

    @property
    def config(self) -> Config:
        return self.survey.config

    @property
    def clock(self) -> Clock:
        return self.survey.clock

    @property
    def as_of(self) -> datetime | None:
        return self.survey.as_of

    def name(self, some: pl.DataFrame) -> str:
        """Some rows of `frame`, for a message."""
        some = some.head(EXAMPLES)
        return name_rows(some.hstack(self.series.select(self.config.data.keys)[some[SERIES]]), self.config)


@dataclass(frozen=True)
class RowsByShard:
    survey: Survey
    compacted: CompactedHistory | None

    def each(self, function: Callable[[Rows], T]) -> list[T]:
        """A function of every shard that has rows before `as_of`."""

        def apply(frame: pl.DataFrame) -> list[T]:
            return [function(rows)] if (rows := self._checked(frame)) else []

        if len(self.survey.sales) == 1:
            return [function(self._only)]
        try:
            return [result for results in self.survey.sales.map(apply) for result in results]
        except DataError as error:
            raise DataError(f"{error} That is for some of the series: the others may add to it.") from None

    @cached_property
    def _only(self) -> Rows:
        rows = self._checked(self.survey.sales.whole())
        assert rows, "The survey has found rows."
        return rows

    def _checked(self, sales: pl.DataFrame) -> Rows | None:
        config, clock, as_of = self.survey.config, self.survey.clock, self.survey.as_of
        sales = _typed(sales, config)
        sales = sales.with_columns(period_of(sales, clock, config))
        if as_of is not None:
            whole_period = pl.lit(config.data.kind == "intervals") | (pl.col(TICK) < clock.tick_at(as_of))
            sales = sales.filter(wall_clock(sales["time"]) < as_of, whole_period)
        if sales.is_empty():
            return None
        for key in config.data.keys:
            _refuse(sales, pl.col(key).is_null(), config, f"The key '{key}' is empty", "Fill or remove them.")
        sales, tallies = _checked_values(sales, config)
        return Rows(*_numbered(sales, config), self.survey, self.compacted, tallies)


def occurs_twice(time: pl.Expr, rows: Rows) -> pl.Expr:
    """Whether a time has no offset and lies in the hour that the clocks repeat."""
    zone = rows.config.calendar.timezone
    if zone is None or rows.clock.timezone or rows.clock.dates:
        return pl.lit(False)
    first, second = (
        time.dt.replace_time_zone(zone, ambiguous=which, non_existent="null") for which in ("earliest", "latest")
    )
    return (first != second).fill_null(False)


def _typed(sales: pl.DataFrame, config: Config) -> pl.DataFrame:
    """The columns that the config names, each in the type that its role needs."""
    data, labels = config.data, (*config.data.keys, *config.attributes)
    return sales.select(
        *(sales[name] if sales.schema[name] == pl.Categorical else sales[name].cast(pl.String) for name in labels),
        *(typed_time(sales[column], sales.schema["time"], config) for column in filter(None, ("time", data.end))),
        *(_typed_value(sales[column], config) for column in value_columns(config)),
        *(name for name in (FILE, ROW) if name in sales.columns),
    )


def _typed_value(values: pl.Series, config: Config) -> pl.Series:
    data = config.data
    if values.dtype.is_float():
        return values.fill_nan(None) if math.isnan(values.sum()) else values
    if values.dtype.is_numeric() or values.dtype in (pl.Boolean, pl.Null):
        return values.cast(pl.Float64)
    if values.name in (*data.targets, *data.price_columns, data.stockout):
        raise DataError(f"Column '{values.name}' holds {values.dtype}. Convert it to numbers.")
    return values.cast(pl.String)


def _checked_values(sales: pl.DataFrame, config: Config) -> tuple[pl.DataFrame, tuple[Tally, ...]]:
    """The rows with their prices of zero made unknown."""

    def tally(code: str, column: str, count: int, fault: str, fate: str) -> Tally:
        return Tally(code, count, lambda total: f"'{column}' is {fault} in {rows_count(total)}. {fate}", column)

    tallies = []
    for column in value_columns(config):
        if sales.schema[column].is_float() and not math.isfinite(sales[column].sum()):
            _refuse(sales, pl.col(column).is_infinite(), config, f"'{column}' is infinite", "Correct or empty them.")
    for column in config.data.price_columns:
        price = pl.col(column)
        _refuse(sales, price < 0, config, f"The price '{column}' is negative", "Correct or empty them.")
        if count := int((sales[column].fill_null(0) == 0).sum()):
            sales = sales.with_columns(pl.when(price > 0).then(price))
            tallies.append(
                tally("unknown_prices", column, count, "zero or empty", "The price before is carried forward.")
            )
    for column in config.data.targets:
        if count := int((sales[column] < 0).sum()):
            tallies.append(tally("negative_sales", column, count, "negative", "Such returns are netted against sales."))
    return sales, tuple(tallies)


def _numbered(sales: pl.DataFrame, config: Config) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The rows in order with `SERIES` in place of their keys and attributes, and the table of series."""
    keys, attributes = list(config.data.keys), list(config.attributes)
    # Exports mostly keep a series' rows together, so only the first row of each run is looked up.
    runs = RunLengths.of(sales, keys)
    labels = runs.labels.select(keys).cast(pl.String)
    series = labels.unique().sort(keys)
    numbers = labels.join(series.with_row_index(SERIES), on=keys, maintain_order="left")[SERIES]
    by_row = pl.Series(SERIES, np.repeat(numbers.to_numpy(), runs.labels[LENGTH].to_numpy()))
    frame = runs.values.drop(attributes).with_columns(by_row)
    order = pl.int_range(frame.height, dtype=pl.UInt32, eager=True)
    goes_back = (pl.col(SERIES) == pl.col(SERIES).shift()) & (pl.col("time") < pl.col("time").shift())
    # Both sorts are stable. NumPy's is quick on runs that are already in order.
    if numbers.len() > series.height or frame.select(goes_back.any()).item():
        order = frame.select(pl.arg_sort_by(SERIES, "time", maintain_order=True)).to_series()
        frame = frame[order]
    elif not numbers.is_sorted():
        order = pl.Series(frame[SERIES].to_numpy().argsort(kind="stable"))
        frame = frame[order]
    return frame, series.with_columns(_latest(sales[column], frame[SERIES], order) for column in attributes)


def _latest(values: pl.Series, series: pl.Series, order: pl.Series) -> pl.Series:
    """Each series' last value that is not null. `order` holds the input's row for each of the sorted `series`."""
    latest = pl.repeat(None, int(series[-1]) + 1, dtype=order.dtype, eager=True)
    if values.has_nulls():
        given = values.is_not_null().gather(order)
        series, order = series.filter(given), order.filter(given)
    lasts = np.unique(series.to_numpy().searchsorted(np.arange(len(latest), dtype=np.uint32), side="right"))
    lasts = lasts[lasts > 0] - 1
    return values.gather(latest.scatter(series.gather(lasts), order.gather(lasts))).cast(pl.String)


def _refuse(sales: pl.DataFrame, wrong: pl.Expr, config: Config, problem: str, remedy: str) -> None:
    if count := sales.select(wrong.sum()).item():
        raise DataError(f"{problem} in {rows_count(count)}: {name_rows(sales.filter(wrong), config)}. {remedy}")
