"""Finding the time in a file that has no column of dates: in a year beside a part of it, quarters or period numbers."""

import re
from dataclasses import dataclass

import polars as pl

from shelfcast.reading.dates import month_numbers
from shelfcast.reading.labels import as_text
from shelfcast.reading.period_numbers import NUMBERED, UNIX_TIME
from shelfcast.reading.quarters import QUARTER, look_like_quarters

from . import words
from .kinds import mostly
from .words import says, says_only

_FREQUENCIES = {words.DAY: "1d", words.WEEK: "1w", words.MONTH: "1mo", words.QUARTER: "1q", words.PERIOD: "1w"}


@dataclass(frozen=True)
class DateParts:
    columns: tuple[str, ...]
    frequency: str
    numbered: bool = False
    """Only the user knows when period 1 was."""


def date_parts(raw: pl.DataFrame, names: list[str]) -> DateParts | None:
    names = [name for name in names if not re.match(NUMBERED, name)]

    def holding(vocabulary: str, pattern: str) -> str | None:
        named = (name for name in names if says(name, vocabulary) and not says(name, words.UNITS, "weekday dayofweek"))
        for name in sorted(named, key=lambda name: not says_only(name, vocabulary, words.ID, "of")):
            if mostly(month_numbers(as_text(raw[name].drop_nulls().unique())).str.contains(pattern)):
                return name
        return None

    if stamp := holding(f"{words.TIME} created ts", UNIX_TIME):
        return DateParts((stamp,), "1d")
    year, month = holding(words.YEAR, "^(19|20)[0-9]{2}$"), holding(words.MONTH, "^(0?[1-9]|1[0-2])$")
    day, week = holding(words.DAY, "^[0-3]?[0-9]$"), holding(words.WEEK, "^(w|wk|week)? ?[0-5]?[0-9]$")
    if year and month and day:
        return DateParts((year, month, day), "1d")
    if year and (second := week or month):
        return DateParts((year, second), "1w" if week else "1mo")
    if week := holding(words.WEEK, "^(19|20)[0-9]{2}[-/ ]?[0-5][0-9]$"):
        return DateParts((week,), "1w")
    if year and (quarter := holding(words.QUARTER, QUARTER)):
        return DateParts((year, quarter), "1q")
    if quarter := holding(words.QUARTER, "^(19|20)[0-9]{2}[-/. ]?0?[1-4]$") or _naming_quarters(raw, names):
        return DateParts((quarter,), "1q")
    numbered = {name: step for said, step in _FREQUENCIES.items() if (name := holding(said, NUMBERED))}
    finest = max(numbered, key=lambda name: raw[name].n_unique(), default=None)
    return DateParts((finest,), numbered[finest], numbered=True) if finest else None


def _naming_quarters(raw: pl.DataFrame, names: list[str]) -> str | None:
    named = (name for name in names if says(name, words.QUARTER, words.TIME) and not says(name, words.OTHER_TIME))
    return next((name for name in named if mostly(look_like_quarters(as_text(raw[name].drop_nulls().unique())))), None)


def frequency_named(header: str) -> str:
    """That of periods with headers such as `d_1` or `Week 1`."""
    return next((step for said, step in _FREQUENCIES.items() if says(header, said)), "1w")
