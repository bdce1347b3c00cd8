"""Stretches of days around an event, such as its run-up, and the periods that they fall in."""

from dataclasses import dataclass
from datetime import date
from itertools import pairwise

import numpy as np

from shelfcast.config.calendar import CalendarConfig
from shelfcast.data.time.events import Event, calendar_events
from shelfcast.data.time.timeline import Ints
from shelfcast.models.inputs.nan_math import Floats

_WEEK = 7
FIXED_DATES = "Fixed dates"
"""The event whose windows are dates of the year. They count from 1 March, so that a leap day shifts none."""


@dataclass(frozen=True, order=True)
class EventWindow:
    event: str
    first: int
    stop: int
    """Days from the event's first day."""
    length: int
    """The days that the event usually lasts. Where it lasts longer, the days after its middle move with its end."""

    def days(self, event: Event) -> tuple[Ints, Ints]:
        """The first day and the day after the last, of each occurrence."""
        first, stop = day_of(event, np.array([self.first, self.stop]), self.length)
        return first, stop

    def is_missed_by_year_back(self, event: Event) -> bool:
        """Whether it moves by weeks, or is so short that a few days move it into another period."""
        moves = np.abs(np.diff(event.starts) - 365).max(initial=0) > _WEEK + 1
        return bool(moves or self.stop - self.first <= self.length + _WEEK)

    def shares(self, event: Event, first: Ints, stop: Ints) -> Floats:
        """[occurrence, period]: the share of each period's days, `first` to `stop`, that lie in the window."""
        start, end = (days[:, None] for days in self.days(event))
        return ((np.minimum(stop, end) - np.maximum(first, start)).clip(min=0) / (stop - first)).astype(np.float32)


def day_of(event: Event, offsets: Ints, length: int) -> Ints:
    """[offset, occurrence]."""
    offsets, lasts = offsets[:, None], event.stops - event.starts
    early = event.starts + np.minimum(np.minimum(offsets, length // 2), lasts)
    return np.where(offsets <= length // 2, early, np.maximum(event.stops + offsets - length, early))


def events_between(calendar: CalendarConfig, first_day: int, stop_day: int) -> dict[str, Event]:
    first, last = np.array([first_day, stop_day]).astype("datetime64[D]").astype("datetime64[Y]").astype(int) + 1970
    years = range(first - 1, last + 2)
    return calendar_events(calendar, years) | {
        FIXED_DATES: Event.on(FIXED_DATES, (date(year, 3, 1) for year in years), None)
    }


def disjoint(windows: list[EventWindow]) -> list[EventWindow]:
    """The same days, with each event's windows cut at one another's edges. Events keep their order."""
    pieces = []
    for event, length in dict.fromkeys((window.event, window.length) for window in windows):
        own = [window for window in windows if window.event == event]
        for first, stop in pairwise(sorted({edge for window in own for edge in (window.first, window.stop)})):
            if any(window.first <= first < window.stop for window in own):
                pieces.append(EventWindow(event, first, stop, length))
    return pieces
