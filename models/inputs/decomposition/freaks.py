"""Bulk orders and refits, which would otherwise pass for part of any event that they fell on."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d

from shelfcast.bounded import ranges
from shelfcast.data.time.events import Event

from .decompose import Decomposition
from .table import Table

_MULTIPLE, _MULTIPLE_WITH_NO_OTHER_YEAR = 2.5, 6.0
_DAYS_OF_AN_ORDER, _COUNTS_OF_DOUBT, _YEAR = 2, 3, 372
_SHORTEST_REFIT, _LONGEST_REFIT, _COUNTS_MISSED, _DAYS_A_FEAST_MOVES = 15, 92, 20, 21


def without_freaks(parts: Decomposition, events: Iterable[Event]) -> Table:
    freak = _bulk_orders(parts, events) | _refits(parts)
    return replace(parts.table, sales=parts.table.sales * ~freak, exposure=parts.table.exposure * ~freak)


def _bulk_orders(parts: Decomposition, events: Iterable[Event]) -> NDArray[np.bool_]:
    """Each series' highest period, where neither another of its peaks nor another series then comes near it."""
    table, doubt = parts.table, _COUNTS_OF_DOUBT * parts.noise.of_a_period[:, None]
    ratio = (table.sales + doubt) / (np.maximum(parts.expected, table.mean) + doubt)
    top, first, stop = ratio.argmax(axis=1), table.edges[:-1], table.edges[1:]
    near = np.abs(first - first[top, None]) <= _DAYS_OF_AN_ORDER
    own = np.where(near, 1, ratio).max(axis=1, keepdims=True)
    others = np.partition(ratio, -2, axis=0)[-2] if len(ratio) > 1 else np.ones(len(first))
    has_other_year = (first - first[0] >= _YEAR) | (stop[-1] - stop >= _YEAR)
    freak = near & (ratio > own * np.where(has_other_year, _MULTIPLE, _MULTIPLE_WITH_NO_OTHER_YEAR))
    freak &= ratio > _MULTIPLE * others
    for event in (event for event in events if event.listed):
        during = (event.starts[:, None] < stop) & (event.stops[:, None] > first)
        if during.any(axis=1).sum() == 1:
            freak &= ~during.any(axis=0)
    return np.asarray(freak)


def _refits(parts: Decomposition) -> NDArray[np.bool_]:
    """Silences that are too long for a holiday or for chance, unless there is one a year before or after as well."""
    table = parts.table
    series, periods = np.nonzero(table.sales)
    first, stop, same = periods[:-1] + 1, periods[1:], series[:-1] == series[1:]
    days, series = table.edges[stop] - table.edges[first], series[1:]
    long = same & (days >= _SHORTEST_REFIT // 2)
    series, first, stop, days = (each[long] for each in (series, first, stop, days))
    due = np.pad(parts.expected.cumsum(axis=1, dtype=np.float64), ((0, 0), (1, 0)))
    sure = due[series, stop] - due[series, first] > _COUNTS_MISSED * parts.noise.of_a_period[series]

    def marked(some: NDArray[np.bool_]) -> NDArray[np.bool_]:
        found, lengths = np.zeros(table.sales.shape, bool), (stop - first)[some]
        found[np.repeat(series[some], lengths), ranges(first[some], lengths)] = True
        return found

    year, moves = (round(each / table.days_each) for each in (365, _DAYS_A_FEAST_MOVES))
    near = np.pad(maximum_filter1d(marked(sure), 2 * moves + 1, axis=1), ((0, 0), (year, year)))
    recurs = near[:, : -2 * year] | near[:, 2 * year :]
    return marked(sure & (days >= _SHORTEST_REFIT) & (days <= _LONGEST_REFIT)) & ~recurs
