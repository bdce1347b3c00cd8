"""The dates of holidays, trading days and feasts."""

from datetime import date

import numpy as np
import pytest

from shelfcast.config.calendar import CalendarConfig
from shelfcast.data.time.events import calendar_events


def occurrences(name, year=2025, **calendar):
    event = calendar_events(CalendarConfig(**calendar), range(year, year + 1))[name]
    return [
        (np.datetime64(int(start), "D").item(), stop - start)
        for start, stop in zip(event.starts, event.stops, strict=True)
    ]


@pytest.mark.parametrize(
    ("country", "name", "first", "days"),
    [
        ("GB", "Easter Monday", date(2025, 4, 21), 1),
        ("GB", "Late Summer Bank Holiday", date(2025, 8, 25), 1),
        ("GB-SCT", "Summer Bank Holiday", date(2025, 8, 4), 1),
        ("CA", "Thanksgiving Day", date(2025, 10, 13), 1),
        ("GB", "Mother's Day", date(2025, 3, 30), 1),
        ("US", "Mother's Day", date(2025, 5, 11), 1),
        ("AU", "Father's Day", date(2025, 9, 7), 1),
        (None, "Black Friday", date(2025, 11, 28), 1),
        ("SA", "Ramadan", date(2025, 3, 1), 29),
        (None, "Lunar New Year", date(2025, 1, 29), 1),
        (None, "Diwali", date(2025, 10, 20), 1),
    ],
)
def test_events_fall_on_their_dates(country, name, first, days):
    assert occurrences(name, country=country) == [(first, days)]


def test_a_sunday_that_is_worked_for_a_holiday_is_an_event():
    assert (date(2025, 9, 28), 1) in occurrences("Working day in lieu", country="CN")


def test_a_region_has_only_its_own_holidays():
    assert "Easter Monday" not in calendar_events(CalendarConfig(country="GB-SCT"), range(2025, 2026))


def test_a_feast_is_expected_only_where_it_is_kept():
    run_ups = [
        calendar_events(CalendarConfig(country=code), range(2022, 2026))["Ramadan"].run_up for code in ("TR", "GB")
    ]
    assert run_ups == [21, None]


def test_consecutive_dates_of_a_listed_event_are_one_occurrence():
    fair = [date(2025, 6, 1), date(2025, 6, 2), date(2025, 9, 1)]
    assert occurrences("fair", events={"fair": fair}) == [(date(2025, 6, 1), 2), (date(2025, 9, 1), 1)]
