from datetime import date, datetime

import numpy as np
import pytest

from shelfcast.config.calendar import CalendarConfig
from shelfcast.data.time.calendar import calendar_features, keeps_easter, learnable
from shelfcast.data.time.clock import Clock


def features(frequency, moment, **calendar):
    clock = Clock(frequency)
    found = calendar_features(clock, CalendarConfig(**calendar), np.array([clock.tick_at(moment)]))
    return {name: values[0] for name, values in found.items()}


def test_tells_the_time():
    found = features("30m", datetime(2024, 3, 6, 6, 0))
    assert found["time_of_day"][[0, 4]] == pytest.approx([1, 0])
    assert found["weekday"].argmax() == 2
    assert found["month"].argmax() == 2
    assert found["time_of_month"][0] == pytest.approx(np.sin(2 * np.pi * 5 / 31))
    assert found["time_of_year"][0] == pytest.approx(np.sin(2 * np.pi * 65 / 366))


def test_marks_a_holiday_and_the_days_around_it():
    eve, day, after = (features("1d", datetime(2024, 7, number), country="FR")["holiday"] for number in (13, 14, 15))
    assert (eve[:2].tolist(), day[0], after[[0, 2]].tolist()) == ([0, 1], 1, [0, 1])


def test_a_week_holds_its_share_of_a_holiday():
    assert features("1w", datetime(2024, 7, 14), country="FR")["holiday"][0] == pytest.approx(1 / 7)


def test_a_late_payday_falls_on_the_last_day_of_a_short_month():
    assert [features("1d", datetime(2024, 2, number), paydays=[31])["payday"][0] for number in (28, 29)] == [0, 1]


def test_christmas_builds_up_and_ends():
    run_up = [features("1d", datetime(2024, *day))["christmas"][0] for day in ((11, 1), (12, 10), (12, 24), (12, 27))]
    assert run_up == pytest.approx([0, 0.5, 1, 0])


def test_marks_the_users_events():
    assert features("1d", datetime(2024, 5, 4), events={"fair": [date(2024, 5, 4)]})["event:fair"][0] == 1


def test_a_cycle_that_history_has_not_repeated_is_left_out():
    assert learnable(["weekday", "payday", "month"], days_of_history=200) == ["weekday", "payday"]


@pytest.mark.parametrize(("country", "kept"), [("GB", True), ("US", True), ("GR", False), ("CN", False), (None, False)])
def test_knows_where_western_easter_is_kept(country, kept):
    assert keeps_easter(CalendarConfig(country=country)) is kept
