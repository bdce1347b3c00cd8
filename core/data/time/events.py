"""The days that may move sales: public holidays, the trade's own days, moving feasts, and the user's events."""

import re
import warnings
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cache

import holidays
import numpy as np
from dateutil.easter import EASTER_ORTHODOX, easter
from dateutil.relativedelta import SU, TH, relativedelta
from hijridate import Hijri

from shelfcast.config.calendar import CalendarConfig

from .timeline import Ints

_DAY_OFF, _WORKING_DAY = IN_LIEU = ("Day off in lieu", "Working day in lieu")
"""The days that stand in for a holiday, and weekend days worked for it. They come in some years only."""
_SHARE_OF_REGIONS = 0.5
LONG_RUN_UP = 21
_IN_LIEU = re.compile(r"observed|substitut|alternative|bridge|day off", re.IGNORECASE)
_HIJRI_YEARS = range(1343, 1500)
_SIGHTING_DAYS = 2
"""How long a country's own Eid may come after the Umm al-Qura calendar's."""


@dataclass(frozen=True)
class Event:
    name: str
    starts: Ints
    stops: Ints
    """The first day of each occurrence and the day after its last, as days since 1970."""
    run_up: int | None = 3
    """For how many days before it one would expect it to move sales. None if these shops are not known to keep it."""
    listed: bool = False
    """The user named it."""

    @classmethod
    def on(cls, name: str, dates: Iterable[date], run_up: int | None = 3) -> "Event":
        """Consecutive dates are one occurrence."""
        days = np.unique(np.array(list(dates), dtype="datetime64[D]").astype(np.int64))
        return cls(name, days[~np.isin(days - 1, days)], days[~np.isin(days + 1, days)] + 1, run_up)


def calendar_events(calendar: CalendarConfig, years: range) -> dict[str, Event]:
    """By name. One of the user's events replaces a holiday of the same name."""
    known = _known_events(calendar.country, years)
    own = (Event.on(name, dates, LONG_RUN_UP) for name, dates in calendar.events.items() if dates)
    return known | {event.name: replace(event, listed=True) for event in own}


@cache
def public_holidays(code: str, years: range) -> dict[str, list[date]]:
    """The dates of each. A country with no region named has those that half of its regions keep."""
    country, _, region = code.partition("-")
    regions = [region] if region else holidays.country_holidays(country).subdivisions
    votes = Counter(day for each in regions for day in _named_days(country, each, years))
    shared = {day for day, count in votes.items() if count >= _SHARE_OF_REGIONS * len(regions)}
    by_name = defaultdict(list)
    for name, day in sorted(shared if region else shared | _named_days(country, None, years)):
        by_name[name].append(day)
    return dict(by_name)


def _listed(country: str, region: str | None, years: range) -> holidays.HolidayBase:
    with warnings.catch_warnings(action="ignore"):  # a timeline of months runs on past the years that it knows
        return holidays.country_holidays(country, subdiv=region, years=years, language="en_US")


def _named_days(country: str, region: str | None, years: range) -> set[tuple[str, date]]:
    listed = _listed(country, region, years)
    return {
        (_DAY_OFF if _IN_LIEU.search(name) else re.sub(r"\*|\s*\(estimated\)", "", name), day)
        for day in listed
        for name in listed.get_list(day)
    }


@cache
def _known_events(code: str | None, years: range) -> dict[str, Event]:
    country = (code or "").partition("-")[0]
    public = public_holidays(code, years) if code else {}
    days_off = {day for dates in public.values() for day in dates}
    events = {name: Event.on(name, dates) for name, dates in public.items()}
    if code and (worked := _listed(country, None, years).weekend_workdays):
        events[_WORKING_DAY] = Event.on(_WORKING_DAY, worked)
    for name, (day, run_up) in _TRADING_DAYS.items():
        events[name] = Event.on(name, (day(year, country) for year in years), run_up)
    for name, dates in _feasts(years, public).items():
        ends = Event.on(name, dates).stops.astype("datetime64[D]").tolist()
        at_days_off = [any(end + timedelta(days) in days_off for days in (-1, 0)) for end in ends]
        events[name] = Event.on(name, dates, LONG_RUN_UP if sum(at_days_off) > 0.7 * len(ends) else None)
    return events


def _feasts(years: range, public: dict[str, list[date]]) -> dict[str, list[date]]:
    """Moving feasts, which shoppers keep in countries where they are no holiday too."""

    def first_days(code: str, name: str) -> list[date]:
        dates = (day for each, days in public_holidays(code, years).items() if each.startswith(name) for day in days)
        return list(Event.on(name, dates).starts.astype("datetime64[D]").tolist())

    own_eids = Event.on("", (day for name, days in public.items() if name.startswith("Eid al-Fitr") for day in days))
    ramadan, adha = [], []
    for year in _HIJRI_YEARS:
        first, eid, sacrifice = (
            date(*Hijri(year, *day).to_gregorian().datetuple()) for day in ((9, 1), (10, 1), (12, 10))
        )
        if eid.year in years:
            late = own_eids.starts - np.datetime64(eid).astype(np.int64)
            sighted = int(next(iter(late[(late > 0) & (late <= _SIGHTING_DAYS)]), 0))
            ramadan += [first + timedelta(days + sighted) for days in range((eid - first).days)]
            adha.append(sacrifice)
    return {
        "Ramadan": ramadan,
        "Eid al-Adha": adha,
        "Lunar New Year": first_days("SG", "Chinese New Year"),
        "Diwali": first_days("IN-DL", "Diwali"),
        "Orthodox Easter": [easter(year, EASTER_ORTHODOX) for year in years],
    }


def _sunday(year: int, month: int, count: int) -> date:
    """The first, second or third of a month, or with -1 the last."""
    return date(year, month, 1) + relativedelta(day=1 if count > 0 else 31, weekday=SU(count))


def _mothers_day(year: int, country: str) -> date:
    """Where it has a fixed date, that is found in the sales."""
    if country in ("GB", "IE", "NG", "IM", "JE", "GG"):
        return easter(year) - timedelta(weeks=3)
    if country == "FR" and _sunday(year, 5, -1) == easter(year) + timedelta(weeks=7):
        return _sunday(year, 6, 1)
    others = {("ES", "PT", "HU", "LT", "RO"): (5, 1), ("FR", "SE", "MA", "TN", "DZ", "DO"): (5, -1)}
    others |= {("NO",): (2, 2), ("AR",): (10, 3), ("RU",): (11, -1)}
    return _sunday(year, *next((rule for countries, rule in others.items() if country in countries), (5, 2)))


def _fathers_day(year: int, country: str) -> date:
    others = {("AU", "NZ"): (9, 1), ("SE", "NO", "FI", "EE", "IS"): (11, 2), ("BR",): (8, 2), ("AT", "BE"): (6, 2)}
    return _sunday(year, *next((rule for countries, rule in others.items() if country in countries), (6, 3)))


_TRADING_DAYS: dict[str, tuple[Callable[[int, str], date], int]] = {
    "Christmas Day": (lambda year, _: date(year, 12, 25), 46),
    "Black Friday": (lambda year, _: date(year, 11, 1) + relativedelta(weekday=TH(4)) + timedelta(1), 7),
    "Easter": (lambda year, _: easter(year), 14),
    "Valentine's Day": (lambda year, _: date(year, 2, 14), 5),
    "Mother's Day": (_mothers_day, 3),
    "Father's Day": (_fathers_day, 3),
    "Halloween": (lambda year, _: date(year, 10, 31), 7),
    "New Year's Day": (lambda year, _: date(year, 1, 1), 3),
}
"""Each one's date in a year and a country, and its run-up."""
