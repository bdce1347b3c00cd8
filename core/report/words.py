"""Numbers, times and series as a planner reads them."""

from datetime import date

import polars as pl
from dateutil.relativedelta import relativedelta

from shelfcast.config import Config
from shelfcast.config.data import distinct

_LONGEST_NAME = 120


def clipped(text: str, length: int = _LONGEST_NAME) -> str:
    return text if len(text) <= length else f"{text[: length - 1]}…"


def figure(value: float | None, style: str) -> str:
    return "" if value is None else format(value, style)


def amount(value: float, sign: str = "") -> str:
    """With as many decimals as its size deserves."""
    return format(value, f"{sign},.{0 if abs(value) >= 100 else 1 if abs(value) >= 10 else 2}f")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 or noun.endswith('s') else 's'}"


def moment(time: date, config: Config) -> str:
    if config.period.quarterly:
        return _quarter(time)
    if config.period.monthly:
        return f"{time:%b %Y}"
    return f"{time:%a} {time.day} {time:%b} {time:{'%H:%M' if config.period.sub_daily else '%Y'}}"


def dates(first: date, last: date, config: Config) -> str:
    """A stretch of periods."""
    if config.period.months or (config.period.sub_daily and first == last):
        return " to ".join(dict.fromkeys(moment(time, config) for time in (first, last)))
    return days(first, last)


def days(first: date, last: date) -> str:
    start, end = (f"{time:%a} {time.day} {time:%b %Y}" for time in (first, last))
    return end if start == end else f"{start.removesuffix(f' {last.year}')} to {end}"


def _quarter(label: date) -> str:
    """From its first or last day. It is named by its months, since a fiscal year's Q1 is not the calendar's."""
    first = label.replace(day=1) - relativedelta(months=0 if label.day == 1 else 2)
    last = first + relativedelta(months=2)
    return f"{first:{'%b' if first.year == last.year else '%b %Y'}}-{last:%b %Y}"


def periods(count: int, config: Config) -> str:
    """Such as `14 days`."""
    return counted(count, period_name(config))


def period_name(config: Config) -> str:
    if config.period.months:
        return "quarter" if config.period.quarterly else "month"
    return {30: "open half-hour", 60: "open hour", 1440: "day", 10080: "week"}.get(config.period.minutes, "period")


def model_name(family: str) -> str:
    return family.replace("seasonal_naive", "seasonal naive")


def series_names(series: pl.DataFrame, config: Config) -> list[str]:
    """The product's name, if there is one, and then the keys."""
    columns = distinct(config.data.text, *config.data.keys)
    return [" · ".join(clipped(part, 60) for part in row if part) for row in series[list(columns)].rows()]


def cluster_names(series: pl.DataFrame, config: Config) -> list[str]:
    if not config.clusters:
        return ["all series"] * series.height
    return [clipped(" / ".join(part or "?" for part in row)) for row in series[list(config.clusters)].rows()]
