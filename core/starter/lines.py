"""The sample as the reader would leave it: dated, filled down, without its voided lines, and one product a row."""

from dataclasses import dataclass, replace

import polars as pl

from shelfcast.errors import DataError
from shelfcast.reading.column_spec import FILE, ROW
from shelfcast.reading.fill_down import filled_down
from shelfcast.reading.log import Log
from shelfcast.reading.row_filter import without_excluded

from . import words
from .choices import Choices
from .measures import Measures
from .orders import first_line_columns, heads_its_rows, order_column
from .reports import heading_keys, summary_rows
from .sample import Sample
from .systems import System, recognise
from .timing import Timing, rank_times, timing_by
from .voids import exclusions, refunds_by_money
from .words import says

_MOST_IN_A_BASKET = 0.6
"""The share of all products that a receipt may hold. Columns that are fuller are the measures of one line."""


@dataclass(frozen=True)
class Lines:
    frame: pl.DataFrame
    system: System
    timing: Timing
    measures: Measures
    order: str | None
    filled: dict[str, list[str]]
    """By the order's column: those that only its first line fills."""
    exclude: dict[str, list[str]]
    other_times: list[str]
    time_runner_up: str | None
    cells: str | None = None
    """The name for the cells of a table with a column for each period or product."""
    unpivot: tuple[str, ...] = ()
    product: str | None = None
    """The name for the headers of `unpivot`."""


def sale_lines(sample: Sample, choices: Choices, intervals: bool) -> Lines:
    frame, system = sample.frame, recognise(sample.frame.columns)
    given = sample.parts.columns if sample.parts else choices.time

    def timed(frame: pl.DataFrame) -> Timing:
        if not (columns := given or tuple(rank_times(frame, system).names[:1])):
            raise DataError(f"No column of {sample.address} holds dates. Name the time with --time.")
        return timing_by(frame, columns, intervals)

    timing = timed(frame)
    order = None if timing.end or sample.wide else order_column(frame, timing, system)
    filled = {order: first_line_columns(frame, order)} if order else {}
    if not order and heads_its_rows(frame[time := timing.columns[0]]):
        filled = {time: [time]}
    frame = filled_down(frame, filled, sample.address, Log())
    if not (order or timing.irregular or timing.end or sample.wide):
        headings = heading_keys(frame, timing.columns[0])
        frame, filled = filled_down(frame, headings, sample.address, Log()), filled | headings
    times, timing = rank_times(frame, system), timed(frame)

    units = choices.target or Measures(frame, system).targets((), bool(timing.end)).best
    kept = frame.hstack(sample.raw.select(FILE, ROW))
    exclude = {} if timing.end else _no_sales(kept, units, timing, system, bool(order or timing.irregular))
    kept = without_excluded(kept.filter(timing.moments.is_not_null()), exclude, Log()).select(frame.columns)
    if kept.is_empty():
        raise DataError(f"No row of {sample.address} has a date in '{timing.columns[0]}'. Name the time with --time.")
    others = [name for name in times.names[1:] if not says(name, words.OTHER_TIME, words.END, words.EXPIRY)]
    rival = times.runner_up
    lines = Lines(
        frame=kept,
        system=system,
        timing=timing.of(kept),
        measures=Measures(kept.drop(timing.columns), system),
        order=order,
        filled=filled,
        exclude=exclude,
        other_times=others,
        time_runner_up=rival if rival and not (given or timing.end) and not _same_days(frame[rival], timing) else None,
        cells=frame.columns[-1] if sample.wide else None,
    )
    return lines if sample.wide or choices.target or timing.end else _one_product_a_row(lines, choices)


def _no_sales(
    rows: pl.DataFrame, units: str | None, timing: Timing, system: System, till_lines: bool
) -> dict[str, list[str]]:
    """The rules for `data.exclude`. A known system's refunds have a type or negative units."""
    frame = rows.drop(FILE, ROW, *timing.columns)
    rules = exclusions(frame, units, system)
    for name, labels in summary_rows(frame, units, timing.moments).items() if units else ():
        rules[name] = [*rules.get(name, []), *labels]
    if till_lines and not system.name:
        counted = units if units and Measures(frame, system).says_quantity(units) else None
        rules |= refunds_by_money(without_excluded(rows, rules, Log()), counted)
    return rules


def _same_days(times: pl.Series, timing: Timing) -> bool:
    return (times.dt.date() == timing.moments.dt.date()).all()


def _one_product_a_row(lines: Lines, choices: Choices) -> Lines:
    """A table may have a column for each product if nothing but the time, or the store, tells its rows apart."""
    frame = lines.frame
    columns = [name for name in lines.measures.product_columns() if name not in choices.columns]
    texts = [name for name in frame.columns if frame[name].dtype == pl.String]
    if len(columns) < 2 or any(says(name, words.PRODUCT) for name in texts):
        return lines
    sold = frame.select(pl.sum_horizontal(pl.col(columns) > 0)).to_series().sum() / (frame.height * len(columns))
    if (lines.order or lines.timing.irregular) and sold > _MOST_IN_A_BASKET:
        return lines
    stores = [name for name in texts if says(name, words.STORE) or name in (choices.keys or ())]
    if frame.select(*stores, lines.timing.moments.alias("")).n_unique() < 0.9 * frame.height:
        return lines
    product, cells = free_name("product", frame), free_name("units", frame)
    others = [name for name in frame.columns if name not in columns]
    long = frame.cast(dict.fromkeys(columns, pl.Float64))
    long = long.unpivot(columns, index=others, variable_name=product, value_name=cells).drop_nulls(cells)
    measures = Measures(long.select(cells), lines.system)
    timing = lines.timing.of(long)
    return replace(
        lines, frame=long, timing=timing, measures=measures, cells=cells, unpivot=tuple(columns), product=product
    )


def free_name(name: str, frame: pl.DataFrame) -> str:
    """For a column that the config makes up."""
    taken = {column.casefold() for column in frame.columns}
    return next(made for made in (name, *(f"{name}_{n}" for n in range(2, frame.width + 3))) if made not in taken)
