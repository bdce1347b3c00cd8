"""From rows to cells: merging those that share a period, and filling the periods that have none."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from shelfcast.bounded import ranges
from shelfcast.config import Config
from shelfcast.data.grid.grid import FILLED, SERIES, TICK

from .layout import Layout

SLOT = "_slot"


def repeats(*columns: str) -> pl.Expr:
    """Whether a row of a sorted table equals the one before it in some columns."""
    return pl.all_horizontal(pl.col(columns).eq_missing(pl.col(columns).shift()))


def merged(frame: pl.DataFrame, by: Sequence[str], config: Config, *, whole: bool) -> pl.DataFrame:
    """One row for each group: targets summed, prices averaged by quantity, other numbers averaged, text the last.

    With `whole`, one unknown part makes a total unknown. Otherwise it is unknown only if all parts are.
    """
    data = config.data
    totals = [
        pl.when(~pl.col(name).has_nulls() if whole else pl.col(name).count() > 0).then(
            pl.col(name).cast(pl.Float64).sum()
        )
        for name in data.targets
    ]
    others = [_typical(name, frame, config) for name in (*data.known_columns, *data.observed_columns)]
    return frame.group_by(*by).agg(*totals, *others).sort(*by)


def _typical(name: str, frame: pl.DataFrame, config: Config) -> pl.Expr:
    value, data = pl.col(name), config.data
    if frame.schema[name] == pl.String:
        return value.last(ignore_nulls=True)
    if name not in data.price_columns:
        return value.mean()
    sold_at_it = [target for target, column in data.prices.items() if column == name] or data.targets
    # A return is no evidence of the price on display, and netting it could leave a weight of zero.
    units = pl.sum_horizontal(pl.col(sold_at_it).clip(lower_bound=0)) * value.is_not_null()
    return pl.when(units.sum() > 0).then((value * units).sum() / units.sum()).otherwise(value.mean()).alias(name)


def filled(cells: pl.DataFrame, layout: Layout, until: int | None = None) -> pl.DataFrame:
    """Cells, sorted and unique by `SERIES` and `SLOT`, with empty ones added in each series' gaps.

    With `until`, empty cells also follow a series' last one, up to that tick or the series' expiry.
    """
    series, slots = cells[SERIES].to_numpy(), cells[SLOT].to_numpy()
    bounds = np.searchsorted(series, np.arange(layout.rows.series.height + 1, dtype=series.dtype))
    present = np.flatnonzero(np.diff(bounds))
    first, stop = slots[bounds[present]], slots[bounds[present + 1] - 1] + 1
    if until is not None:
        stop = np.maximum(stop, layout.last_stop(present, until))
    lengths = stop - first
    layout.rows.survey.check_size(total := int(lengths.sum()))

    values = cells.drop(SERIES, SLOT).with_columns(pl.lit(False).alias(FILLED))
    if total > cells.height:
        shift = np.cumsum(lengths) - stop
        source = np.full(total, -1, dtype=np.int64)
        source[slots + np.repeat(shift, np.diff(bounds)[present])] = np.arange(cells.height)
        values = values.select(pl.all().gather(pl.Series(source).replace(-1, None)))
        values = values.with_columns(pl.col(FILLED).fill_null(True))
        series, slots = np.repeat(present.astype(np.uint32), lengths), ranges(first, lengths)
    return pl.DataFrame({SERIES: series, TICK: layout.timeline.ticks[slots]}).hstack(values)


def zero_where(cells: pl.DataFrame, sold_nothing: pl.Expr, config: Config) -> pl.DataFrame:
    """Known columns are carried into these cells: a gap there would tell a model that nothing sold."""
    zeros = [pl.when(sold_nothing).then(0).otherwise(name).alias(name) for name in config.data.targets]
    held = [
        pl.when(sold_nothing).then(pl.lit(_last_given(cells, name))).otherwise(name)
        for name in config.data.known_columns
        if name not in config.data.price_columns
    ]
    return cells.with_columns(*zeros, *held)


def carried_forward(cells: pl.DataFrame, columns: Sequence[str]) -> pl.DataFrame:
    return cells.with_columns(_last_given(cells, name) for name in columns if cells[name].has_nulls())


def _last_given(cells: pl.DataFrame, name: str) -> pl.Series:
    """A column with each gap filled from the last value of its own series."""
    gaps, series = cells[name].is_null().arg_true().to_numpy().astype(np.int64), cells[SERIES].to_numpy()
    before = np.maximum.accumulate(np.where(np.diff(gaps, prepend=-2) > 1, gaps - 1, -1))
    orphans = gaps[(before < 0) | (series[before] != series[gaps])]
    carried = cells[name].forward_fill()
    return carried.scatter(orphans, None) if len(orphans) else carried
