import numpy as np
import polars as pl
import pytest
from support.gridding import at, config_of

from shelfcast.data.time.clock import Clock
from shelfcast.data.time.timeline import Timeline


def open_periods(frequency, calendar, since, until, stores=("a",)):
    """Each store's open periods."""
    config = config_of(frequency, calendar)
    clock = Clock.of(pl.Series([at(since)]), config)
    first, stop = clock.tick_at(at(since)), clock.tick_at(at(until))
    timeline, schedules = Timeline.build(clock, config.calendar, pl.DataFrame({"item": stores}), first, stop)
    slots = zip(timeline.slot_from(schedules, first), timeline.slot_from(schedules, stop), strict=True)
    return [clock.labels(timeline.ticks[start:end]).dt.strftime("%d %H:%M").to_list() for start, end in slots]


def test_a_period_is_open_if_any_part_of_it_is():
    hours = {"opens": "07:45", "closes": "09:10"}
    assert open_periods("1h", hours, "03-02", "03-03") == [["02 07:00", "02 08:00", "02 09:00"]]


def test_a_closed_date_closes_the_night_that_follows_it():
    hours = {"opens": "23:00", "closes": "01:00", "closed_dates": ["2026-03-02"]}
    assert open_periods("1h", hours, "03-02", "03-04") == [["02 00:00", "03 23:00"]]
    assert open_periods("1d", hours, "03-02", "03-04") == [["03 00:00"]]


def test_the_last_rule_that_applies_wins():
    rules = [{"days": "sun", "closed": True}, {"where": {"item": "b"}, "dates": "2026-03-08", "opens": "08:00"}]
    hours = {"opens": "07:00", "closes": "09:00", "hours": rules}
    assert open_periods("1h", hours, "03-08", "03-09", stores=["a", "b", None]) == [[], ["08 08:00"], []]


def test_a_half_hour_clock_change_closes_one_half_hour():
    periods = open_periods("30m", {"timezone": "Australia/Lord_Howe"}, "10-04 01:30", "10-04 03:00")
    assert periods == [["04 01:30", "04 02:30"]]


@pytest.mark.parametrize("frequency", ["30m", "2h", "1d", "1w", "4w", "1mo", "1q"])
@pytest.mark.parametrize("zone", [None, "America/Santiago", "Europe/London"])
def test_a_label_lies_in_its_own_period(frequency, zone):
    clock = Clock.of(pl.Series([at("01-01")]).dt.replace_time_zone(zone), config_of(frequency))
    first, stop = clock.tick_at(at("01-01")), clock.tick_at(at("12-31"))
    ticks = Timeline.build(clock, config_of().calendar, pl.DataFrame({"item": ["a"]}), first, stop)[0].ticks
    np.testing.assert_array_equal(clock.labels(ticks).to_frame().select(clock.tick(pl.col("time")))["time"], ticks)


def test_weeks_are_not_cut_when_they_are_summed_in_pairs():
    wednesdays = pl.date_range(at("01-07"), at("03-04"), "1w", eager=True)
    clock = Clock.of(wednesdays, config_of("2w"))
    assert clock.start(clock.tick_at(at("02-01"))).weekday() == 2
