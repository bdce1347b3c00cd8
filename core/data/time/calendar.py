"""What the calendar says about each period."""

from collections.abc import Iterable
from datetime import date

import numpy as np
from dateutil.easter import EASTER_ORTHODOX, EASTER_WESTERN, easter
from numpy.typing import NDArray

from shelfcast.config.calendar import CalendarConfig
from shelfcast.config.frequency import DAY, WEEK

from .clock import Clock
from .events import public_holidays
from .timeline import Ints

Floats = NDArray[np.float64]
Days = NDArray[np.datetime64]

_CHRISTMAS_RUN_UP_DAYS = 28
_FADE_DAYS = 3.0
_DAYS_TO_LEARN = {"time_of_month": 120, "payday": 120, "time_of_year": 800, "month": 800, "christmas": 300}
INDICATORS = ("holiday", "payday", "christmas", "event:")
"""Prefixes of the features that mark events, as opposed to those that tell the time."""


def calendar_features(clock: Clock, calendar: CalendarConfig, ticks: Ints) -> dict[str, Floats]:
    """Each feature that means something at the clock's frequency, as [period, one or more columns]."""
    period, starts = clock.period, clock.starts(ticks)
    first_day = starts.astype("datetime64[D]")
    stop_day = np.maximum(clock.starts(ticks + 1).astype("datetime64[D]"), first_day + 1)
    days = np.arange(first_day[0], stop_day[-1])
    months, years = days.astype("datetime64[M]"), days.astype("datetime64[Y]")

    daily = {"time_of_year": _cyclic(_share_of(days, years), 2), "month": np.eye(12)[months.astype(int) % 12]}
    if not period.months:
        daily["time_of_month"] = _cyclic(_share_of(days, months), 1)
        daily["payday"] = _nearness(days, _paydays(months, calendar.paydays))
    to_christmas = ((years + np.timedelta64(11, "M")) + np.timedelta64(24, "D") - days).astype(int)
    run_up = np.where(to_christmas > 0, np.clip(1 - (to_christmas - 1) / _CHRISTMAS_RUN_UP_DAYS, 0, 1), 0)
    daily["christmas"] = np.stack([run_up, run_up**6, to_christmas == 0], axis=1)
    if calendar.country:
        daily["holiday"] = _nearness(days, _holidays(calendar.country, years))
    daily |= {f"event:{name}": _nearness(days, _as_days(dates)) for name, dates in calendar.events.items()}

    first, stop = (first_day - days[0]).astype(int), (stop_day - days[0]).astype(int)
    features = {name: _mean_between(values, first, stop) for name, values in daily.items()}
    minutes = starts.astype("datetime64[m]").astype(np.int64)
    if period.minutes < WEEK:
        features["time_of_week"] = _cyclic((minutes + 3 * DAY) % WEEK / WEEK, 1)
        features["weekday"] = np.eye(7)[(minutes // DAY + 3) % 7]
    if period.sub_daily:
        features["time_of_day"] = _cyclic(minutes % DAY / DAY, 4)
    return features


def learnable(features: Iterable[str], days_of_history: float) -> list[str]:
    """The features whose cycle has come round often enough. The others would only tell a model the date."""
    return [name for name in features if days_of_history >= _DAYS_TO_LEARN.get(name, 0)]


def keeps_easter(calendar: CalendarConfig) -> bool:
    """Whether Western Easter moves trade: it is a holiday, or the country keeps Christmas and lists no Easter."""
    if not calendar.country:
        return False
    year = 2019  # both Easters fall clear of each other, and of the common fixed holidays
    days = _holidays(calendar.country, np.array([str(year)], dtype="datetime64[Y]"))
    western, orthodox = (
        np.isin(np.datetime64(easter(year, method)) + np.array([-2, 0, 1]), days).any()
        for method in (EASTER_WESTERN, EASTER_ORTHODOX)
    )
    return bool(western or (np.datetime64(f"{year}-12-25") in days and not orthodox))


def _cyclic(share: Floats, harmonics: int) -> Floats:
    angles = 2 * np.pi * share[:, None] * np.arange(1, harmonics + 1)
    return np.concatenate([np.sin(angles), np.cos(angles)], axis=1)


def _share_of(days: Days, spans: Days) -> Floats:
    """How far each day is through its month or year."""
    start, stop = spans.astype("datetime64[D]"), (spans + 1).astype("datetime64[D]")
    return (days - start) / (stop - start)


def _nearness(days: Days, events: Days) -> Floats:
    """Three columns: the day is an event; one is coming; one has just passed."""
    far = np.timedelta64(10_000, "D")
    events = np.unique(np.concatenate([events, [days[0] - far, days[-1] + far]]))
    until = (events[np.searchsorted(events, days, side="right")] - days).astype(int)
    since = (days - events[np.searchsorted(events, days) - 1]).astype(int)
    fades = [
        np.where(gap > 7 * _FADE_DAYS, 0, np.exp((1 - np.minimum(gap, 100)) / _FADE_DAYS)) for gap in (until, since)
    ]
    return np.stack([np.isin(days, events), *fades], axis=1)


def _paydays(months: Days, days_of_month: tuple[int, ...]) -> Days:
    months = np.arange(months[0] - 1, months[-1] + 2)
    first, last = months.astype("datetime64[D]"), (months + 1).astype("datetime64[D]") - 1
    return np.minimum(first[:, None] + np.array(days_of_month, dtype=int) - 1, last[:, None]).ravel()


def _holidays(code: str, years: Days) -> Days:
    first, last = years[[0, -1]].astype(int) + 1970
    return _as_days(day for days in public_holidays(code, range(first - 1, last + 2)).values() for day in days)


def _as_days(dates: Iterable[date]) -> Days:
    return np.array(list(dates), dtype="datetime64[D]")


def _mean_between(daily: Floats, first: Ints, stop: Ints) -> Floats:
    running = np.concatenate([np.zeros((1, daily.shape[1])), np.cumsum(daily, axis=0)])
    return (running[stop] - running[first]) / (stop - first)[:, None]
