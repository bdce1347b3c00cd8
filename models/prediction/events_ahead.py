"""The events in a forecast's horizon, their last occurrences, and those that a model cannot know."""

from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta

import numpy as np

from shelfcast.config.calendar import CalendarConfig
from shelfcast.config.frequency import DAY
from shelfcast.data.large.compacted import FIRST
from shelfcast.data.panel import Panel
from shelfcast.data.time.clock import EPOCH
from shelfcast.data.time.events import IN_LIEU, Event
from shelfcast.models.inputs.decomposition.event_windows import FIXED_DATES, EventWindow, events_between
from shelfcast.models.inputs.decomposition.table import days_of
from shelfcast.models.inputs.preprocessor import Preprocessor
from shelfcast.notes import Note

_A_DATE = "A date that recurs"
_KEPT_ALMOST_ANYWHERE = "Christmas Day"


@dataclass(frozen=True)
class EventAhead:
    """Periods are ranges of ticks: the event's own days, and those around it that the model found it to move."""

    names: tuple[str, ...]
    ahead: range
    """Within the horizon."""
    then: range | None = None
    """Its last occurrence, within a horizon of `origin`. None if the history holds none."""
    origin: int = 0
    """As far before the last occurrence as the panel's origin is before this one."""
    earlier: int = 0
    """How often the history had held it by then."""

    @property
    def name(self) -> str:
        return ", ".join([name for name in self.names if name != _A_DATE] or [_A_DATE])


def events_ahead(panel: Panel, preprocessor: Preprocessor) -> list[EventAhead]:
    """In time order. Those that fall together, now as they did then, are one."""
    merged: list[EventAhead] = []
    adjoining = int(panel.config.period.minutes <= DAY)
    for event in sorted(_each_event(panel, preprocessor, panel.timeline.first_tick), key=lambda it: it.ahead.start):
        for place, other in enumerate(merged):
            alike = bool(other.then) == bool(event.then) and other.origin == event.origin
            if alike and event.ahead.start < other.ahead.stop + adjoining:
                merged[place] = replace(
                    other,
                    names=(*other.names, *event.names),
                    ahead=_hull(other.ahead, event.ahead),
                    then=other.then and event.then and _hull(other.then, event.then),
                    earlier=min(other.earlier, event.earlier),
                )
                break
        else:
            merged.append(event)
    return merged


def unseen_events(panel: Panel, preprocessor: Preprocessor, trained_until: datetime) -> tuple[Note, ...]:
    """With no country, the trade's own days are only guesses, and are not warned of."""
    calendar, stop = panel.config.calendar, panel.clock.tick_at(trained_until)
    # The panel may hold less history than the model was trained on.
    first = min(panel.timeline.first_tick, stop - preprocessor.years * panel.config.period.per_year)
    if panel.compacted:
        first = int(panel.compacted.series[FIRST].drop_nulls().to_numpy().min(initial=first))
    events, fitted = _events(panel, calendar, first), {window.event for window in _windows(preprocessor)}
    unseen = [
        f"{name} ({panel.clock.start(each.ahead.start):%Y-%m-%d})"
        for each in sorted(_each_event(panel, preprocessor, first), key=lambda it: it.ahead.start)
        for name in set(each.names) - {_A_DATE, *fitted}
        if calendar.country or name in (*calendar.events, _KEPT_ALMOST_ANYWHERE)
        if not any(own.stop > first and own.start < stop for own in _periods(panel, events[name], []))
    ]
    message = (
        f"The horizon holds events that the model has never seen, so it cannot know their effect: {', '.join(unseen)}. "
        "Train on history that holds an earlier one and, for an event of your own, list its past dates too."
    )
    return (Note("unseen_events", message, len(unseen)),) if unseen else ()


def lost_events(panel: Panel, preprocessor: Preprocessor, trained_with: CalendarConfig) -> tuple[Note, ...]:
    """Events whose effects a model holds, and that today's calendar no longer dates."""
    if not (fitted := {window.event for window in _windows(preprocessor)}):
        return ()
    then, now = (_events(panel, each, panel.timeline.first_tick) for each in (trained_with, panel.config.calendar))
    lost = sorted((fitted & set(then)) - set(now))
    message = (
        f"The model has learnt the effects of events that `calendar` no longer has, so they are not applied: "
        f"{', '.join(lost)}. Restore their names in `calendar.events`, or `calendar.country`, or train again."
    )
    return (Note("lost_events", message, len(lost)),) if lost else ()


def _each_event(panel: Panel, preprocessor: Preprocessor, first_tick: int) -> list[EventAhead]:
    """At its first occurrence in the horizon. Markdowns live too briefly to have a last one."""
    data, found = panel.config.data, []
    if data.counts or data.expires or not panel.live.any():
        return []
    for name, event in _events(panel, panel.config.calendar, first_tick).items():
        windows = [window for window in _windows(preprocessor) if window.event == name]
        if name == FIXED_DATES:
            found += [_next(panel, _A_DATE, _dates_of(window, event), []) for window in windows]
        elif name not in IN_LIEU and (windows or event.run_up is not None):
            found.append(_next(panel, name, event, windows))
    return [each for each in found if each]


def _next(panel: Panel, name: str, event: Event, windows: list[EventWindow]) -> EventAhead | None:
    spans, own, horizon = _periods(panel, event, windows), _periods(panel, event, []), _horizon(panel)
    place = next((place for place, span in enumerate(spans) if _overlap(span, horizon)), None)
    if place is None:
        return None
    ahead, first_tick = _overlap(spans[place], horizon), panel.timeline.first_tick
    for last in reversed(range(place)):
        origin = panel.origin - (own[place].start - own[last].start)
        then = _overlap(spans[last], range(origin, origin + len(horizon)))
        if then and first_tick < then.stop <= panel.origin:
            earlier = sum(first_tick <= each.start and each.stop <= origin for each in own[:last])
            return EventAhead((name,), ahead, then, origin, earlier)
    return EventAhead((name,), ahead)


def _events(panel: Panel, calendar: CalendarConfig, first_tick: int) -> dict[str, Event]:
    first, stop = days_of(panel, np.array([first_tick, panel.origin + panel.config.horizon]))
    return events_between(calendar, first[0], stop[-1])


def _windows(preprocessor: Preprocessor) -> list[EventWindow]:
    return preprocessor.effects.windows if preprocessor.effects else []


def _dates_of(window: EventWindow, event: Event) -> Event:
    return Event(event.name, *window.days(event))


def _periods(panel: Panel, event: Event, windows: list[EventWindow]) -> list[range]:
    """Of each occurrence, from the first of its days and windows to the last."""
    edges = np.array([(event.starts, event.stops), *(window.days(event) for window in windows)])
    days = zip(edges[:, 0].min(axis=0).tolist(), edges[:, 1].max(axis=0).tolist(), strict=True)
    return [range(*panel.clock.ticks_between(_date(first), _date(stop - 1))) for first, stop in days]


def _horizon(panel: Panel) -> range:
    """That of the series with the fewest open periods."""
    origin, timeline, schedules = panel.origin, panel.timeline, np.unique(panel.schedule[panel.live])
    last = timeline.ticks.take(timeline.slot_from(schedules, origin) + panel.config.horizon - 1, mode="clip")
    return range(origin, int(last.max()) + 1)


def _date(day: int) -> date:
    return EPOCH.date() + timedelta(day)


def _overlap(one: range, other: range) -> range:
    return range(max(one.start, other.start), min(one.stop, other.stop))


def _hull(one: range, other: range) -> range:
    return range(min(one.start, other.start), max(one.stop, other.stop))
