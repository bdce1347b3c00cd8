"""Checking the input rows, and numbering their series and periods."""

from dataclasses import dataclass
from datetime import datetime

import polars as pl

from ...config import Config
from ...config.calendar import minute_of_day
from ...errors import DataError, suggestion
from ...notes import Note
from ..clock import Clock, wall_clock
from ..grid import SERIES, TICK
from ..panel import value_columns

FILE, ROW = "_file", "_row"
_EXAMPLES = 4


@dataclass(frozen=True)
class Rows:
    """Input rows that passed the checks, sorted by series and time. Rows that tie keep the input's order."""

    frame: pl.DataFrame
    """`SERIES`, `TICK`, the times and the values, with `FILE` and `ROW` to name a row by."""
    series: pl.DataFrame
    clock: Clock
    config: Config
    as_of: datetime | None
    notes: tuple[Note, ...]

    def name(self, some: pl.DataFrame) -> str:
        """Some rows of `frame`, for a message."""
        some = some.head(_EXAMPLES)
        return _name(some.hstack(self.series.select(self.config.data.keys)[some[SERIES]]), self.config)


def checked_rows(sales: pl.DataFrame, config: Config, as_of: datetime | None) -> Rows:
    sales = _typed(sales, config)
    _refuse(sales, pl.col("time").is_null(), config, f"'{config.data.time[0]}' is empty", "Fill or remove them.")
    if as_of is not None:
        sales = sales.filter(wall_clock(sales["time"]) < as_of)
        _need_rows(sales, as_of)
    clock = Clock.of(sales["time"], config)
    sales = sales.with_columns(clock.tick(_trading_time(sales, config)).alias(TICK))
    if as_of is not None and config.data.kind != "intervals":
        sales = sales.filter(pl.col(TICK) < clock.tick_at(as_of))
        _need_rows(sales, as_of)
    for key in config.data.keys:
        _refuse(sales, pl.col(key).is_null(), config, f"The key '{key}' is empty", "Fill or remove them.")
    sales, notes = _checked_values(sales, config)
    frame, series = _numbered(sales, config)
    return Rows(frame, series, clock, config, as_of, notes)


def occurs_twice(time: pl.Expr, rows: Rows) -> pl.Expr:
    """Whether a time has no offset and lies in the hour that the clocks repeat."""
    zone = rows.config.calendar.timezone
    if zone is None or rows.clock.timezone or rows.clock.dates:
        return pl.lit(False)
    first, second = (
        time.dt.replace_time_zone(zone, ambiguous=which, non_existent="null") for which in ("earliest", "latest")
    )
    return (first != second).fill_null(False)


def _need_rows(sales: pl.DataFrame, as_of: datetime | None) -> None:
    if sales.is_empty() and as_of is not None:
        raise DataError(f"The sales have no whole period before {as_of:%Y-%m-%d %H:%M}. Name a later origin.")
    if sales.is_empty():
        raise DataError("The sales have no rows. Check the export, and `data.sales`.")


def _typed(sales: pl.DataFrame, config: Config) -> pl.DataFrame:
    """The columns that the config names, each in the type that its role needs."""
    data = config.data
    times = ("time", data.end) if data.end else ("time",)
    for column in (*data.keys, *times, *value_columns(config), *config.attributes):
        if column not in sales.columns:
            raise DataError(f"The sales have no column '{column}'. {suggestion(column, sales.columns)}")
    _need_rows(sales, None)
    return sales.select(
        pl.col(*data.keys, *config.attributes).cast(pl.String),
        *(_typed_time(sales[column], sales["time"], config) for column in times),
        *(_typed_value(sales[column], config) for column in value_columns(config)),
        *([FILE] if FILE in sales.columns else []),
        ROW if ROW in sales.columns else (pl.int_range(pl.len(), dtype=pl.UInt32) + 1).alias(ROW),
    )


def _typed_time(times: pl.Series, starts: pl.Series, config: Config) -> pl.Series:
    """Timestamps in the stores' zone. An end carries a zone if the start does."""
    if times.null_count() == len(times):
        times = times.cast(starts.dtype)
    if times.dtype == pl.Date:
        if config.period.sub_daily:
            raise DataError(
                f"The sales have dates with no time of day, but `frequency` is {config.frequency}. "
                "Add the time-of-day column to `data.time`, or set `frequency: 1d`."
            )
        return times
    if not isinstance(times.dtype, pl.Datetime):
        raise DataError(f"Column '{times.name}' holds {times.dtype}. Convert it to dates or timestamps.")
    zone = getattr(starts.dtype, "time_zone", None)
    if bool(times.dtype.time_zone) != bool(zone):
        raise DataError(f"Only one of the start and '{times.name}' carries a time zone. Write both the same way.")
    times = times.dt.cast_time_unit("us")
    return times.dt.convert_time_zone(config.calendar.timezone or zone) if zone else times


def _typed_value(values: pl.Series, config: Config) -> pl.Series:
    data = config.data
    if values.dtype.is_float():
        return values.fill_nan(None) if values.is_nan().any() else values
    if values.dtype.is_numeric() or values.dtype in (pl.Boolean, pl.Null):
        return values.cast(pl.Float64)
    if values.name in (*data.targets, *data.price_columns, data.stockout):
        raise DataError(f"Column '{values.name}' holds {values.dtype}. Convert it to numbers.")
    return values.cast(pl.String)


def _trading_time(sales: pl.DataFrame, config: Config) -> pl.Expr:
    """A till line after midnight counts towards the day on which the store opened."""
    opens, closes = minute_of_day(config.calendar.opens), minute_of_day(config.calendar.closes)
    by_day = config.data.kind == "transactions" and not config.period.sub_daily and sales.schema["time"] != pl.Date
    return pl.col("time") - pl.duration(minutes=closes) if by_day and closes <= opens else pl.col("time")


def _checked_values(sales: pl.DataFrame, config: Config) -> tuple[pl.DataFrame, tuple[Note, ...]]:
    """The rows with their prices of zero made unknown."""
    notes = []
    for column in value_columns(config):
        if sales.schema[column].is_float():
            _refuse(sales, pl.col(column).is_infinite(), config, f"'{column}' is infinite", "Correct or empty them.")
    for column in config.data.price_columns:
        price = pl.col(column)
        _refuse(sales, price < 0, config, f"The price '{column}' is negative", "Correct or empty them.")
        if count := int((sales[column].fill_null(0) == 0).sum()):
            sales = sales.with_columns(pl.when(price > 0).then(price))
            message = f"'{column}' is zero or empty in {rows_count(count)}. The price before is carried forward."
            notes.append(Note("unknown_prices", message, count))
    for column in config.data.targets:
        if count := int((sales[column] < 0).sum()):
            message = f"'{column}' is negative in {rows_count(count)}. Such returns are netted against sales."
            notes.append(Note("negative_sales", message, count))
    return sales, tuple(notes)


def _numbered(sales: pl.DataFrame, config: Config) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The rows in order with `SERIES` in place of their keys and attributes, and the table of series."""
    keys, attributes = list(config.data.keys), list(config.attributes)
    # Exports mostly keep a series' rows together, so only the first row of each run is looked up.
    starts_run = sales.select(pl.any_horizontal(pl.col(keys).ne_missing(pl.col(keys).shift()))).to_series()
    runs = sales.select(keys).filter(starts_run)
    series = runs.unique().sort(keys)
    numbers = runs.join(series.with_row_index(SERIES), on=keys, maintain_order="left")[SERIES]
    frame = sales.drop(*keys, *attributes).with_columns(numbers.gather(starts_run.cum_sum() - 1))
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
    is_last = series.ne_missing(series.shift(-1))
    return values.gather(latest.scatter(series.filter(is_last), order.filter(is_last)))


def rows_count(count: int) -> str:
    return f"{count:,} row" + ("" if count == 1 else "s")


def _refuse(sales: pl.DataFrame, wrong: pl.Expr, config: Config, problem: str, remedy: str) -> None:
    if count := sales.select(wrong.sum()).item():
        raise DataError(f"{problem} in {rows_count(count)}: {_name(sales.filter(wrong), config)}. {remedy}")


def _name(some: pl.DataFrame, config: Config) -> str:
    def describe(row: dict) -> str:
        place = f"{row[FILE]} row {row[ROW]}" if row.get(FILE) else f"row {row[ROW]}"
        known = [f"{key} {row[key]}" for key in config.data.keys if row[key] is not None]
        when = [str(row["time"]).removesuffix(" 00:00:00")] if row["time"] else []
        return f"{place} ({', '.join([*known, *when])})"

    return "; ".join(describe(row) for row in some.head(_EXAMPLES).iter_rows(named=True))
