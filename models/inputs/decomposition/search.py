"""Which days around which events move sales. Windows are added one by one, the most telling first.

A window must show in several of its occurrences or, where it has had only one, in several series, unless the event is
listed or the rise lasts for weeks. So a bulk order or a refit makes none. It is tested on totals as well as on single
series, each against its own noise, so weather that moves all series at once is no evidence either.
"""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from numpy.typing import NDArray
from scipy.special import xlogy

from shelfcast.data.time.events import IN_LIEU, LONG_RUN_UP, Event
from shelfcast.data.time.timeline import Ints
from shelfcast.models.inputs.nan_math import Doubles, Floats

from .decompose import Decomposition
from .event_windows import FIXED_DATES, EventWindow, day_of, disjoint
from .lifts import Occurrences
from .table import Table
from .witnesses import HALVES, TOTAL, Witnesses

_BEFORE, _AFTER = (-42, -28, -21, -14, -10, -7, -5, -3, -2, -1, 0), (0, 1, 2, 3, 5, 7, 14)
_DATE_LENGTHS = {1: 1, 2: 1, 4: 2, 7: 2, 14: 4, 28: 7, 42: 7}
"""The lengths of windows on fixed dates, and the days between those that are tried."""
_MOST_Z = 3.5
"""What one occurrence of several can add to the evidence."""
_Z_AT_AN_EVENT, _Z_ELSEWHERE, _Z_FOR_ONE_SERIES, _Z_ONCE_ON_A_DATE = 3.3, 4.4, 0.5, 6.0
_LEAST_CHANGE, _LEAST_CHANGE_ONCE_ON_A_DATE = 0.06, 0.5
"""As logarithms."""
_PREFERENCE_ELSEWHERE = 0.85
_ROUNDS, _MOST_WINDOWS, _CLOSE_TO_BEST = 10, 80, 0.2
_Z_ONCE_IN_ONE_SERIES, _Z_ONCE_BESIDE_A_WINDOW = 5.0, 3.0
_DAYS_OF_A_LASTING_RISE = 15


def find_windows(ordinary: Decomposition, events: dict[str, Event], groupings: list[Ints]) -> list[EventWindow]:
    """`ordinary` is fitted without events."""
    witnesses = Witnesses.of(ordinary, groupings)
    table, fit = witnesses.table, Decomposition(witnesses.table, witnesses.design)
    trials = [trial for event in events.values() if (trial := _Trial.of(event, table)) and len(trial.first)]
    chosen: list[EventWindow] = []
    tidy = disjoint if table.days_each == 1 else list
    for _ in range(_ROUNDS):
        fit.fit_ordinary(1)
        sums, busy, found = _Sums.of(fit), np.zeros(table.edges[-1] - table.edges[0], bool), len(chosen)
        by_trial = enumerate(trial.gains(sums, witnesses.singles).tolist() for trial in trials)
        scored = [(gain, number, place) for number, gains in by_trial for place, gain in enumerate(gains) if gain]
        scored.sort(reverse=True)
        for gain, number, place in scored:
            if gain < _CLOSE_TO_BEST * scored[0][0] or len(chosen) >= _MOST_WINDOWS:
                break
            trial = trials[number]
            if not busy[trial.covered(place, sums)].any():
                trial, place = trial.refined(place, sums, witnesses.singles)
                if not busy[covered := trial.covered(place, sums)].any():
                    busy[covered] = True
                    chosen += [window for window in [trial.window(place)] if window not in chosen]
        if len(chosen) == found:
            break
        trials = [trial.beside(chosen) for trial in trials]
        fit.forget_events()
        windows = [Occurrences.of(window, events[window.event], table) for window in tidy(chosen)]
        for _ in range(2):
            fit.fit_events(windows, _own_lifts)
    return tidy(chosen)


def _own_lifts(sold: Doubles, due: Doubles) -> Floats:
    return np.asarray((sold + 0.01) / (due + 0.01), dtype=np.float32)


@dataclass(frozen=True)
class _Sums:
    """Running sums by day, [day, witness], with each period spread evenly over its days."""

    fit: Decomposition
    excess: Doubles
    expected: Doubles

    @classmethod
    def of(cls, fit: Decomposition) -> "_Sums":
        days, expected = np.diff(fit.table.edges), fit.expected
        by_day = (np.repeat(values / days, days, axis=1) for values in (fit.sales - expected, expected))
        return cls(fit, *(np.pad(values.T.cumsum(axis=0), ((1, 0), (0, 0))) for values in by_day))


@dataclass(frozen=True)
class _Trial:
    """Windows of one event. Arrays are [window] or [window, occurrence], in days from the table's first."""

    event: Event
    length: int
    first: Ints
    stop: Ints
    edges: Ints
    reach: int
    chosen_edges: tuple[int, ...] = ()

    @classmethod
    def of(cls, event: Event, table: Table) -> "_Trial | None":
        near = (event.stops > table.edges[0] - 400 * (event.name == FIXED_DATES) - _AFTER[-1]) & (
            event.starts < table.edges[-1] - _BEFORE[0]
        )
        if not near.any():
            return None
        length = int(np.median(event.stops - event.starts))
        if event.name == FIXED_DATES:
            pairs = [(day, day + days) for days, step in _DATE_LENGTHS.items() for day in range(0, 365, step)]
        else:
            inner = {*range(min(length, 3)), *range(max(length - 3, 0), length), length // 3, 2 * length // 3}
            pairs = list(combinations(sorted({*_BEFORE, *inner, *(length + day for day in _AFTER)}), 2))
        near_by = replace(event, starts=event.starts[near], stops=event.stops[near])
        first, stop = np.array(pairs).T
        return cls(near_by, length, first, stop, table.edges, _reach(event, length))._plausible()

    def _plausible(self) -> "_Trial":
        """Only the event's own days may be shorter than a period: sales could not tell where others lie in it."""
        first, stop, length = self.first, self.stop, self.length
        kept = (stop - first >= 0.9 * np.diff(self.edges).mean()) | self._at_event & (first >= -3) & (
            stop <= length + 2
        )
        if self.event.name != FIXED_DATES:
            kept &= (-first <= self.reach) & (stop - length <= self.reach)
            kept &= (first <= length + 3) & (stop >= -3) | self._at_event
        kept &= stop > first
        return replace(self, first=first[kept], stop=stop[kept])

    @property
    def _at_event(self) -> NDArray[np.bool_]:
        """The windows in which an effect would be no surprise."""
        if (run_up := self.event.run_up) is None:
            return np.zeros(len(self.first), bool)
        return (self.first >= -run_up) & (self.stop <= self.length + max(3, run_up // 3))

    def window(self, place: int) -> EventWindow:
        return EventWindow(self.event.name, int(self.first[place]), int(self.stop[place]), self.length)

    def covered(self, place: int, sums: _Sums) -> NDArray[np.bool_]:
        """By day: it lies in a period that a window touches."""
        touched = self.window(place).shares(self.event, self.edges[:-1], self.edges[1:]).any(axis=0)
        return np.repeat(touched, np.diff(self.edges))

    def refined(self, place: int, sums: _Sums, singles: NDArray[np.bool_]) -> tuple["_Trial", int]:
        """With each edge moved by up to a few days, if that gains more."""
        moves = np.array([0, -1, 1, -2, 2, -3, 3, -4, 4])
        first, stop = (each.ravel() for each in np.meshgrid(self.first[place] + moves, self.stop[place] + moves))
        trial = replace(self, first=first, stop=stop)._plausible()
        return trial, int(trial.gains(sums, singles).argmax())

    def gains(self, sums: _Sums, singles: NDArray[np.bool_]) -> Floats:
        """[window]: how much each would explain; zero where the evidence is too weak."""
        first, stop = (day_of(self.event, each, self.length) for each in (self.first, self.stop))
        # A window at the very end cannot be told from a change of level.
        whole = (first >= self.edges[0]) & (stop + (stop - first) // 2 <= self.edges[-1]) & (stop > first)
        first, stop = np.where(whole, first, self.edges[0]).T, np.where(whole, stop, self.edges[0]).T
        excess, due = (
            (each[stop - self.edges[0]] - each[first - self.edges[0]]).astype(np.float32)
            for each in (sums.excess, sums.expected)
        )
        change = np.abs(np.log((excess + due).sum(axis=0).clip(min=1e-9) / due.sum(axis=0).clip(min=1e-9)))
        due = due.clip(min=0) * self._sharpness(first, stop)[..., None]
        sold, seen = (due + excess).clip(min=0), due > 0.02 * due.max(axis=0) + 1e-9
        deviance = 2 * (xlogy(sold, sold / (due + 1e-12)) - sold + due).clip(min=0)
        noise, count = sums.fit.noise, seen.sum(axis=0)
        over_window = noise.over(self.stop - self.first)
        z = np.copysign(np.sqrt(deviance / over_window), excess) * seen

        at_event = self._at_event
        needed = np.where(at_event, _Z_AT_AN_EVENT, _Z_ELSEWHERE)[:, None] + _Z_FOR_ONE_SERIES * (
            np.arange(len(singles)) != TOTAL
        )
        agreed = np.abs(z.clip(-_MOST_Z, _MOST_Z).sum(axis=0)) / np.sqrt(count.clip(min=1))
        # A short feast that these shops may not keep would fall on two unmarked promotions too easily.
        fewest = 3 if self.event.run_up is None and self.event.name != FIXED_DATES and self.length < 7 else 2
        shown = ((count >= fewest) & (agreed >= needed) & (change >= _LEAST_CHANGE)).any(axis=1)
        once = z.sum(axis=0) * (count == 1) * (change >= _LEAST_CHANGE)
        shown |= self._shown_once(once, change[:, TOTAL], singles)

        sizes = np.abs(z)
        second = np.where(sizes < sizes.max(axis=0), sizes, 0).max(axis=0)
        limit = np.where(count > 1, 1.5 * second + 1, np.inf)
        gain = z.clip(-limit, limit).sum(axis=0) ** 2 / count.clip(min=1) * over_window / noise.of_a_period
        gain = (gain - 4).clip(min=0).sum(axis=1)
        return np.asarray(gain * shown * np.where(at_event, 1, _PREFERENCE_ELSEWHERE), dtype=np.float32)

    def _shown_once(self, z: Floats, change: Floats, singles: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """[window]: whether its only occurrence is evidence enough. `z` is [window, witness]."""
        if self.event.name == FIXED_DATES:  # a fall there is likelier a refit or a storm than a yearly one
            rose = (z[:, HALVES].min(axis=1) >= _Z_ONCE_ON_A_DATE) & (change >= _LEAST_CHANGE_ONCE_ON_A_DATE)
            return np.asarray(rose & (self.edges[-1] - self.edges[0] > 300))
        beside = np.isin(self.first, self.chosen_edges) | np.isin(self.stop, self.chosen_edges)
        needed = np.where(beside, _Z_ONCE_BESIDE_A_WINDOW, _Z_ELSEWHERE)
        shown = np.maximum(_shared(z[:, HALVES]), _shared(z[:, singles]) - 1) >= needed
        if (self.event.run_up or 0) >= LONG_RUN_UP:  # so great an event may move one series alone
            lasts = self.event.listed | (self.stop - self.first >= _DAYS_OF_A_LASTING_RISE)
            shown |= (lasts | beside) & (z[:, singles].max(axis=1) >= _Z_ONCE_IN_ONE_SERIES)
        return np.asarray(shown & self._at_event)

    def beside(self, chosen: list[EventWindow]) -> "_Trial":
        """With the windows that extend or divide the chosen ones. A ramp is found so, step by step."""
        edges = sorted({edge for each in chosen if each.event == self.event.name for edge in (each.first, each.stop)})
        if not edges or self.event.name == FIXED_DATES:
            return self
        pairs = [sorted((edge, edge + days)) for edge in edges for days in (-7, -4, -2, -1, 1, 2, 4, 7)]
        first, stop = np.unique(np.vstack([pairs, np.stack([self.first, self.stop], axis=1)]), axis=0).T
        return replace(self, first=first, stop=stop, chosen_edges=tuple(edges))._plausible()

    def _sharpness(self, first: Ints, stop: Ints) -> Floats:
        """The mean share of a period that a window takes, over the window's days: 1 if it takes whole ones."""
        edges = self.edges
        head, tail = (edges.searchsorted(day, side="right").clip(1, len(edges) - 1) for day in (first, stop - 1))
        early, late = np.minimum(edges[head], stop) - first, (stop - edges[tail - 1]) * (tail > head)
        squares = early**2 / np.diff(edges)[head - 1] + late**2 / np.diff(edges)[tail - 1] + stop - first - early - late
        return np.asarray(squares / (stop - first).clip(min=1), dtype=np.float32)


def _reach(event: Event, length: int) -> int:
    """How far from an event its windows may lie."""
    between = int(np.median(np.diff(event.starts))) - length if len(event.starts) > 1 else 365
    return 0 if event.name in IN_LIEU else min(between // 2, max(2 * (event.run_up or 0), _AFTER[-1]))


def _shared(z: Floats) -> Floats:
    """The evidence of the second most convinced witness, in the same direction as the first."""
    ordered = np.sort(z, axis=1)
    second = min(1, z.shape[1] - 1)
    return np.asarray(np.maximum(ordered[:, -1 - second], -ordered[:, second]))
