"""Which holiday or event each period holds, by name, and the period in which that same event last fell."""

import zlib
from dataclasses import dataclass

import numpy as np

from shelfcast.config.calendar import CalendarConfig
from shelfcast.config.frequency import DAY
from shelfcast.data.panel import Panel
from shelfcast.data.time.events import IN_LIEU, Event, calendar_events
from shelfcast.data.time.timeline import Ints

CODES = 1021
"""Names are hashed to this many codes, so that a stored model needs no list of them. Code 0 is an ordinary period."""
NONE = -(1 << 40)


@dataclass(frozen=True)
class NamedEvents:
    """Each is [tick - first_tick]. Where two fall together, one of the user's counts before a holiday."""

    code: Ints
    last_time: Ints
    """The tick at the same point of the occurrence before; `NONE` if there is none in the timeline."""
    first_tick: int

    @classmethod
    def of(cls, panel: Panel) -> "NamedEvents":
        ticks = panel.timeline.first_tick + np.arange(panel.timeline.is_open.shape[1] + 1)
        edges = panel.clock.starts(ticks)
        dates = edges.astype("datetime64[D]")
        first, stop = dates[:-1].astype(np.int64), np.maximum(dates[1:], dates[:-1] + 1).astype(np.int64)
        code, last_time = np.zeros(len(first), dtype=np.int64), np.full(len(first), NONE)
        for event in _events(panel.config.calendar, range(dates[0].item().year, dates[-1].item().year + 1)):
            occurrence = event.starts.searchsorted(stop) - 1
            held = np.flatnonzero((occurrence >= 0) & (event.stops[occurrence] > first))
            own = occurrence[held]
            since = (first[held] - event.starts[own]).clip(min=0)
            day = np.minimum(event.starts[own - 1] + since, event.stops[own - 1] - 1).astype("datetime64[D]")
            time_of_day = (edges[held] - dates[held]) * (panel.config.period.minutes < DAY)
            place = edges.searchsorted(day + time_of_day, side="right") - 1
            code[held] = 1 + zlib.crc32(event.name.encode()) % (CODES - 1)
            last_time[held] = np.where((own > 0) & (place >= 0) & (place < held), ticks[place], NONE)
        return cls(code, last_time, panel.timeline.first_tick)

    def until(self, tick: int) -> "NamedEvents":
        """With none from a tick on."""
        before = np.arange(len(self.code)) + self.first_tick < tick
        return NamedEvents(self.code * before, np.where(before, self.last_time, NONE), self.first_tick)

    def code_at(self, ticks: Ints) -> Ints:
        """0 outside the timeline."""
        return np.pad(self.code, 1).take(ticks - self.first_tick + 1, mode="clip")

    def before(self, ticks: Ints) -> Ints:
        return np.pad(self.last_time, 1, constant_values=NONE).take(ticks - self.first_tick + 1, mode="clip")


def _events(calendar: CalendarConfig, years: range) -> list[Event]:
    """The user's come last. Without a country, no other is taken to be kept."""
    events = calendar_events(calendar, years).values()
    kept = (e for e in events if e.listed or (calendar.country and e.run_up is not None and e.name not in IN_LIEU))
    return sorted((event for event in kept if len(event.starts)), key=lambda event: event.listed)
