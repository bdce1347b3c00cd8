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


def column_name(column: str) -> str:
    return clipped(column.replace("_", " ").strip(), 40)


def labelled(column: str, value: str | None) -> str:
    """Such as `store 630`. A value that says what it is, such as `Store 630`, stays as it is."""
    label, value = column_name(column), clipped(value or "(blank)", 60)
    says_so = value.lower().startswith(label.lower()) and not value[len(label) : len(label) + 1].isalpha()
    return value if says_so else f"{label} {value}"


def series_names(series: pl.DataFrame, config: Config) -> list[str]:
    """The product's name, if there is one, and then the labelled keys."""
    text = config.data.text
    return [
        " · ".join(
            clipped(value, 60) if column == text else labelled(column, value) for column, value in row.items() if value
        )
        for row in series[list(distinct(text, *config.data.keys))].to_dicts()
    ]


def cluster_names(series: pl.DataFrame, config: Config) -> list[str]:
    if not config.clusters:
        return ["all series"] * series.height
    return [" · ".join(map(labelled, config.clusters, row)) for row in series[list(config.clusters)].rows()]
