"""Times that are written as numbers: week 1, 2, 3, a year beside a quarter, month or week, or Unix time."""

import re

import polars as pl

from shelfcast.config.frequency import WEEK
from shelfcast.errors import DataError

from .cells import Cells
from .column_spec import ColumnSpec
from .dates import month_numbers
from .log import AmbiguityError
from .quarters import NAMED_QUARTER, QUARTER, look_like_quarters, quarter_starts, with_quarters_named

NUMBERED = r"(?i)^(?:d|day|w|wk|week|m|month|p|period|t)?[ _-]?([0-9]{1,4})(?:\.0)?$"
UNIX_TIME = r"^(1[0-9]{9})(?:[0-9]{3})?$"
"""Seconds or milliseconds, from 2001 to 2033."""
_PROBE = 20
_YEAR = r"^((?:19|20)[0-9]{2})(?:\.0)?$"
_MONTH_HEADER = r"(?i)(?!.*week).*(?:month|monat|maand).*|mois|m[eê]se?|月份?"
_QUARTER_HEADER, _WEEK_HEADER = r"(?i).*(?:quart|qtr|trimest|kwartaal).*|q|季度", r"(?i).*(?:week|woche|sema).*|wk?|kw"
_YEAR_AND_WEEK = r"^((?:19|20)[0-9]{2})[-/ ]?([0-9]{2})$"


def as_dates(cells: Cells, names: tuple[str, ...]) -> pl.Series | None:
    """The time columns as one column of written dates, or None if that is what the first one is already.

    A value that makes no date stays as it is, for the reader of dates to refuse.
    """
    first, spec = cells.distinct(names[0]), cells.spec
    if spec.period is None or first.column.dtype.is_temporal() or first.missing.all():
        return None
    texts = first.texts.filter(~first.missing)
    if names[1:] and 2 * texts.str.contains(_YEAR).sum() > len(texts):
        return _from_parts(cells, names)
    if 2 * texts.str.contains(UNIX_TIME).sum() > len(texts):
        stamps = pl.from_epoch(first.texts.str.extract(UNIX_TIME).cast(pl.Int64), "s")
        return first.spread(stamps.dt.to_string("%Y-%m-%d %H:%M:%SZ").fill_null(first.texts))
    if spec.settings.period_one:
        return first.spread(numbered_dates(first.texts, spec).fill_null(first.texts))
    if spec.period.quarterly:
        starts = quarter_starts(with_quarters_named(first.texts, first.missing), spec)
        if starts.count():
            return first.spread(starts.fill_null(first.texts))
    elif look_like_quarters(texts.head(_PROBE)).all():
        raise DataError(f"{cells.example(names[0], ~first.missing)} is a quarter. Set `frequency: 1q`.")
    if spec.period.minutes == WEEK and _are_years_and_weeks(texts):
        return first.spread(first.texts.str.replace(_YEAR_AND_WEEK, "${1}-W$2"))
    if texts.str.contains(NUMBERED).all() and not texts.str.contains(_YEAR).all():
        raise AmbiguityError(
            f"{cells.example(names[0], ~first.missing)} is not a date. If the periods are numbered, set "
            "`data.read.period_one` to the date on which number 1 starts, or add a calendar to `data.lookups`.",
            "period_one",
            "2024-01-01",
        )
    return None


def numbered_dates(texts: pl.Series, spec: ColumnSpec) -> pl.Series:
    """The start of each numbered period, as text, and null for what is no such number."""
    assert spec.period and spec.settings.period_one
    period = spec.period
    later = (texts.str.replace(NAMED_QUARTER, "$1") if period.quarterly else texts).str.extract(NUMBERED).cast(int) - 1
    offsets = (later * period.months).cast(str) + "mo" if period.months else (later * period.minutes).cast(str) + "m"
    starts = pl.repeat(spec.settings.period_one, len(texts), eager=True).cast(pl.Datetime("us")).dt.offset_by(offsets)
    return starts.dt.to_string("%Y-%m-%d %H:%M")


def _are_years_and_weeks(texts: pl.Series) -> bool:
    """202405 is no date in any other way. 2024-05 is a month, unless others of its form cannot be."""
    if not texts.str.contains(_YEAR_AND_WEEK).all():
        return False
    return bool((texts.str.len_bytes() == len("202405")).all() or (texts.str.tail(2).cast(pl.Int32) > 12).any())


def _from_parts(cells: Cells, names: tuple[str, ...]) -> pl.Series:
    """A year, a month and a day; or a year and the quarter, month or ISO week that its name or `frequency` says."""

    def part(name: str) -> pl.Series:
        texts = cells.distinct(name).texts
        return cells.distinct(name).spread(month_numbers(texts.str.extract(NUMBERED).fill_null(texts)))

    year, second, *day = map(part, names)
    if day:
        return year + "-" + second + "-" + day[0]
    spec, distinct = cells.spec, cells.distinct(names[1])
    texts, quarterly = distinct.texts.filter(~distinct.missing), bool(spec.period and spec.period.quarterly)
    says_months = re.fullmatch(_MONTH_HEADER, names[1]) or (month_numbers(texts) != texts.str.to_lowercase()).any()
    says_weeks, fit_quarters = re.fullmatch(_WEEK_HEADER, names[1]), texts.str.contains(QUARTER).all()
    says_quarters = re.fullmatch(_QUARTER_HEADER, names[1]) or texts.str.contains("(?i)^q").any()
    if says_quarters or (quarterly and fit_quarters and not (says_months or says_weeks)):
        if not quarterly:
            raise DataError(f"'{names[1]}' holds quarters. Set `frequency: 1q`.")
        written = year + "-Q" + distinct.spread(distinct.texts.str.extract(QUARTER).fill_null(distinct.texts))
        return quarter_starts(written, spec).fill_null(written)
    if spec.monthly and not (quarterly and says_weeks):
        return year + "-" + second
    if says_months:
        raise DataError(f"'{names[1]}' holds months. Set `frequency: 1mo`, or add the day's column to `data.time`.")
    return year + "-W" + second
