"""Fitting the effects of events, and of columns that have only lately begun to vary, to a panel."""

from collections.abc import Callable
from functools import partial

import numpy as np

from shelfcast.data.panel import Panel
from shelfcast.data.panel.windows import Span
from shelfcast.data.time.timeline import Ints
from shelfcast.models.inputs.elasticity.sample import codes

from .by_series import groupings, identifying
from .decompose import Decomposition
from .effects import Effects
from .event_windows import FIXED_DATES, EventWindow, events_between
from .freaks import without_freaks
from .lifts import Occurrences, pooled_lifts
from .search import find_windows
from .table import Table, ticks_of
from .terms import Term, design, terms_of

_CELLS_AT_ONCE, _MOST_SERIES_AT_ONCE = 600_000, 4000
_FEWEST_DAYS, _FEWEST_PERIODS = 56, 8
_DAYS_TO_LEARN_A_SEASON = 550
_LIKENESS_OF_A_SEASON = 0.2
_FIRST_STEPS, _PASSES = 4, 3


def fit_effects(panel: Panel, span: Span, is_late: Callable[[Term], bool]) -> Effects | None:
    """None if nothing has an effect. The windows are chosen on a sample of series, and then fitted to all."""
    config, ticks = panel.config, ticks_of(panel, span)
    series = np.flatnonzero(np.subtract(*span.row_range(panel)) < 0)
    if len(ticks) < _FEWEST_PERIODS or not len(series):
        return None
    at_once = int(np.clip(_CELLS_AT_ONCE // len(ticks), 20, _MOST_SERIES_AT_ONCE))
    sample = np.sort(np.random.default_rng(0).permutation(series)[:at_once])
    fits = [_Fit(panel, span, sample, target) for target in config.data.targets]
    late = list(dict.fromkeys(term for fit in fits for term in fit.terms if is_late(term)))
    windows = [fit.find_windows() for fit in fits]
    every = list(dict.fromkeys(window for own in windows for window in own))
    if not (every or late):
        return None

    alike = series[np.argsort(codes(panel.series[series], [*config.clusters, *config.data.keys[::-1]]), kind="stable")]
    parts = [series] if len(series) <= at_once else np.array_split(alike, -(-len(series) // at_once))
    lifts = np.ones((len(series), len(fits), len(every)), np.float32)
    coefficients, means = np.zeros((*lifts.shape[:2], len(late)), np.float32), np.zeros(lifts.shape[:2], np.float32)
    for part, rows in zip(parts, np.array_split(np.arange(len(series)), len(parts)), strict=True):
        for place, (sampled, own) in enumerate(zip(fits, windows, strict=True)):
            fit = sampled if len(parts) == 1 else _Fit(panel, span, part, sampled.target, sampled.terms)
            lifts[rows[:, None], place, np.array([every.index(window) for window in own], int)] = fit.lifts(own)
            means[rows, place] = fit.table.mean[:, 0]
            for term in set(late) & set(fit.terms):
                coefficients[rows, place, late.index(term)] = fit.parts.regression.coefficients[
                    :, fit.terms.index(term)
                ]
    named = identifying(panel.series, config)[np.concatenate(parts)]
    return Effects(every, late, named, lifts, coefficients, means)


class _Fit:
    """Of one target of some series."""

    def __init__(self, panel: Panel, span: Span, series: Ints, target: str, terms: list[Term] | None = None) -> None:
        self.target, self.table = target, Table.read(panel, span, series, target)
        self.terms = terms_of(self.table, panel) if terms is None else terms
        self.parts = Decomposition(self.table, design(self.table, panel, self.terms, target))
        self._events = events_between(panel.config.calendar, self.table.edges[0], self.table.edges[-1])
        self.parts.fit_ordinary(_FIRST_STEPS - 1)
        self.table = self.parts.table = without_freaks(self.parts, self._events.values())
        self.parts.fit_ordinary(1)
        self._groupings = [codes(panel.series[series], columns) for columns in groupings(panel.config)]

    def find_windows(self) -> list[EventWindow]:
        if self.table.edges[-1] - self.table.edges[0] < _FEWEST_DAYS or not self.table.sales.any():
            return []
        found = find_windows(self.parts, self._events, self._groupings)
        if self.table.days_each == 1 or self.table.edges[-1] - self.table.edges[0] < _DAYS_TO_LEARN_A_SEASON:
            return found
        # By week or month, last year's sales show a season in more detail than a window does. But where a run-up is
        # all the season there is, the short windows would leave scraps of it, which no family could place.
        has_season = self._likeness_to_last_year(found) >= _LIKENESS_OF_A_SEASON
        return [
            window
            for window in found
            if window.is_missed_by_year_back(self._events[window.event])
            or not (has_season or window.event == FIXED_DATES)
        ]

    def _likeness_to_last_year(self, windows: list[EventWindow]) -> float:
        """The correlation between the signs of the errors outside the windows, and those a year before."""
        expected, year = self.parts.expected, round(365 / self.table.days_each)
        errors = np.sign(self.table.sales - expected) * (expected > 0)
        for window in windows:
            errors[:, Occurrences.of(window, self._events[window.event], self.table).periods] = 0
        products = errors[:, year:] * errors[:, :-year]
        return float(products.sum() / max(np.abs(products).sum(), 1))

    def lifts(self, windows: list[EventWindow]) -> np.ndarray:
        occurrences = [Occurrences.of(window, self._events[window.event], self.table) for window in windows]
        estimate = partial(pooled_lifts, groupings=self._groupings)
        for _ in range(_PASSES - 1):
            self.parts.fit_events(occurrences, estimate)
            self.parts.fit_ordinary(1)
        return self.parts.fit_events(occurrences, estimate)
