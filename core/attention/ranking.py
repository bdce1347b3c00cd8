"""All the findings as one table, with the most at stake first."""

import polars as pl

from .bias import persistent_bias
from .changes import large_changes
from .findings import Finding, Review
from .omissions import idle_overrides, idle_plan_values, left_out
from .peaks import peaks_ahead

_COLUMNS = {
    "target": pl.String,
    "series_count": pl.Int64,
    "kind": pl.String,
    "units": pl.Float64,
    "money": pl.Float64,
    "what": pl.String,
    "advice": pl.String,
}
_MOSTLY = 0.8
_FINDERS = (large_changes, persistent_bias, peaks_ahead, left_out, idle_plan_values, idle_overrides)


def needs_a_look(review: Review) -> pl.DataFrame:
    """The keys of the series meant, or of the largest of several, and then `_COLUMNS`. It may be empty.

    Money ranks it where every finding that has units has a price too.
    """
    data, found = review.config.data, _once([finding for finder in _FINDERS for finding in finder(review)])
    in_money = all(it.money is not None for it in found if it.units is not None)
    found.sort(key=lambda it: (it.units is None, -((it.money if in_money else it.units) or 0)))
    rows = [
        (
            None if it.target is None else data.targets[it.target],
            it.count,
            it.kind,
            it.units,
            it.money,
            it.what,
            it.advice,
        )
        for it in found
    ]
    series = pl.Series([it.series for it in found], dtype=pl.UInt32)
    table = pl.DataFrame(rows, schema=_COLUMNS, orient="row")
    table = table.rename({name: f"attention_{name}" for name in _COLUMNS if name in data.keys})
    return pl.DataFrame([*(review.panel.series[key].gather(series) for key in data.keys), *table])


def _once(found: list[Finding]) -> list[Finding]:
    """A peak that is mostly new since the last forecast is listed as that change."""
    rises = {(it.series, it.target): it.units or 0 for it in found if it.is_rise}
    return [
        it
        for it in found
        if it.kind != "peak" or it.count > 1 or rises.get((it.series, it.target), 0) < _MOSTLY * (it.units or 0)
    ]
