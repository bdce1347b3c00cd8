"""Guessing what it means where a table has no row: a closed day, no sales, or no record."""

import polars as pl

from shelfcast.config.calendar import WEEKDAYS
from shelfcast.config.frequency import DAY, Frequency

_FEWEST_WEEKS = 4
_TOO_UNLIKELY = 0.001
_FEW_UNITS = 3


def closed_weekdays(moments: pl.Series) -> list[str]:
    """Those that never have a row, where the other days have one too often for that to be chance."""
    days = moments.drop_nulls().dt.date().unique()
    weeks, seen = (max(days) - min(days)).days // 7, set(days.dt.weekday())
    if weeks < _FEWEST_WEEKS:
        return []
    traded = min(len(days) / (len(seen) * (weeks + 1)), 1)
    if (1 - traded) ** weeks > _TOO_UNLIKELY:
        return []
    return [name for number, name in enumerate(WEEKDAYS, 1) if number not in seen]


def filled_share(series: pl.Series, moments: pl.Series, period: Frequency) -> float:
    """Of the periods from each series' first row to its last, leaving out the times of the week that have none."""
    minutes = moments.dt.epoch("s") // 60
    ticks = (
        (moments.dt.year() * 12 + moments.dt.month()) // period.months if period.months else minutes // period.minutes
    )
    rows = pl.DataFrame({"series": series, "tick": ticks}).drop_nulls().unique()
    spans = rows.group_by("series").agg(span=pl.max("tick") - pl.min("tick") + 1)["span"].sum()
    week = max(period.cycles, default=1) if period.minutes <= DAY else 1
    open_share = (rows["tick"] % week).n_unique() / min(week, max(rows["tick"]) - min(rows["tick"]) + 1)
    return min(rows.height / (spans * open_share), 1)


def only_sales_have_rows(units: pl.Series, filled: float) -> bool:
    """A table with gaps and no zeros leaves its zeros out, if it is mostly gaps or its sales often come near zero."""
    if filled > 0.99 or (units == 0).sum() > 0.02 * (1 - filled) * len(units):
        return False
    return filled < 0.6 or (units.is_between(0, _FEW_UNITS).sum() > 0.25 * (1 - filled) * len(units))
