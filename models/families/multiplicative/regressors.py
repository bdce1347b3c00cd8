"""What is known of each period ahead, as the columns of a regression."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from shelfcast.data.panel import Panel
from shelfcast.models.inputs.decomposition.table import Table
from shelfcast.models.inputs.decomposition.terms import Term, terms_of
from shelfcast.models.inputs.nan_math import Floats

DAYS_OF_LAGS = 14
_MOST_BY_WEEKDAY, _OFTEN = 2, 0.1
_FEWEST_SHUT, _SALES_WHEN_SHUT = 5, 0.01
_LEAST_T = 2.5
_DAYS_TO_LEARN_THE_MONTH = 150
_SLOW = 0.02
"""The mean square of a slow term's steps, as a share of its own."""


@dataclass(frozen=True)
class Regressors:
    terms: list[Term]
    by_weekday: list[int]
    """Places among the terms, of flags that are set often enough to have an effect for each weekday."""
    opening: list[str]
    """Columns at whose zero nothing sells, such as the days open. Sales go by a power of them."""
    monthly_cycle: bool
    slow: list[str] = field(default_factory=list)
    """Columns that drift, such as a count of outlets. Where one is unknown it keeps its last value."""

    @classmethod
    def choose(cls, table: Table, panel: Panel, left_out: list[str]) -> "Regressors":
        """`table` holds the zeros of closures."""
        data = panel.config.data
        usable = [name for name in table.known if name not in (*left_out, *data.follows_price, *panel.labels)]
        opening = [name for name in usable if _shuts(table, table.known[name])]
        terms = [
            term for term in terms_of(table, panel) if term.column not in (*left_out, *data.follows_price, *opening)
        ]
        trading = (table.exposure > 0) & cls([], [], opening, False).is_open(table)
        terms = [term for term in terms if _moves_sales(term(table.known[term.column], panel), table, trading)]
        flags = [place for place, term in enumerate(terms) if (term.centre, term.spread) == (0, 1)]
        shares = {place: float(terms[place](table.known[terms[place].column], panel).mean()) for place in flags}
        often = sorted((place for place in flags if shares[place] > _OFTEN), key=lambda place: -shares[place])
        cycle = table.days_each < 10 and table.edges[-1] - table.edges[0] >= _DAYS_TO_LEARN_THE_MONTH
        slow = [term.column for term in terms if term.centre and _is_slow(term, table, trading)]
        return cls(terms, often[:_MOST_BY_WEEKDAY] * (table.days_each == 1), opening, bool(cycle), slow)

    def is_open(self, table: Table) -> NDArray[np.bool_]:
        return np.all([np.ones(table.sales.shape, bool), *(table.known[name] != 0 for name in self.opening)], axis=0)

    def columns(self, table: Table, panel: Panel) -> list[Floats]:
        """Each is [series, period], or [period] where all series share it."""
        known = table.known | {name: _last_known(table.known[name]) for name in self.slow}
        terms = [term(known[term.column], panel) for term in self.terms]
        columns = list(terms)
        for name in self.opening:
            logs = carried_forward(np.log(np.where(table.known[name] > 0, table.known[name], np.nan)))
            columns.append(logs - logs[:, :1])
        if table.days_each == 1:
            weekdays = [(table.edges[:-1] % 7 == day).astype(np.float32) for day in range(7)]
            columns += weekdays + [terms[place] * weekday for place in self.by_weekday for weekday in weekdays]
            if self.opening:
                shut = ~self.is_open(table)
                unusual = (shut & ~(_later(shut, 7) & _later(shut, 14))).astype(np.float32)
                columns += [_later(unusual, days) for days in (-2, -1, 1, 2)]
        elif table.days_each == 7:
            columns += [_later(values, 1) for values, term in zip(terms, self.terms, strict=True) if not term.centre]
        return columns + (_time_of_month(table) if self.monthly_cycle else [])


def log_prices(table: Table, column: str) -> Floats:
    """Centred on each series' mean, so that their factors stay near 1 in any currency."""
    logs = carried_forward(np.log(table.known[column]))
    return np.asarray(logs - logs.mean(axis=1, keepdims=True))


def _moves_sales(values: Floats, table: Table, trading: NDArray[np.bool_]) -> bool:
    """Whether sales change with a column on many separate dates. All series of one date are one piece of evidence.

    Without this test, a slow column such as a price index takes over a part of the season or the trend.
    """
    lag = 7 if table.days_each == 1 else 1
    roots = np.sqrt(table.sales / table.mean.clip(min=1e-9))
    together = (roots[:, lag:] - roots[:, :-lag]) * (values[:, lag:] - values[:, :-lag])
    by_date = (together * (trading[:, lag:] & trading[:, :-lag])).sum(axis=0)
    return bool(by_date.sum() ** 2 > _LEAST_T**2 * (by_date**2).sum())


def _shuts(table: Table, values: Floats) -> bool:
    shut, trading = (values == 0) & (table.exposure > 0), (values > 0) & (table.exposure > 0)
    if shut.sum() < _FEWEST_SHUT or (values < 0).any():
        return False
    both = shut.any(axis=1) & trading.any(axis=1)
    usual = (table.sales * trading).sum(axis=1)[both] / trading.sum(axis=1)[both]
    return bool(table.sales[both][shut[both]].sum() < _SALES_WHEN_SHUT * (usual * shut.sum(axis=1)[both]).sum())


def _is_slow(term: Term, table: Table, trading: NDArray[np.bool_]) -> bool:
    steps = np.diff(np.where(trading, table.known[term.column], np.nan), axis=1) / term.spread
    return bool(np.nansum(steps**2) < _SLOW * np.isfinite(steps).sum())


def _last_known(values: Floats) -> Floats:
    return np.where(np.isnan(values).cumprod(axis=1), np.float32("nan"), carried_forward(values))


def carried_forward(values: Floats) -> Floats:
    """The last known value, or else the first, or else zero."""
    known = ~np.isnan(values)
    places = np.maximum.accumulate(np.where(known, np.arange(values.shape[1]), known.argmax(axis=1)[:, None]), axis=1)
    return np.nan_to_num(np.take_along_axis(values, places, axis=1))


def _later(values: np.ndarray, periods: int) -> np.ndarray:
    moved = np.roll(values, periods, axis=1)
    moved[:, slice(periods) if periods > 0 else slice(periods, None)] = 0
    return moved


def _time_of_month(table: Table) -> list[Floats]:
    days = np.arange(table.edges[0], table.edges[-1]).astype("datetime64[D]")
    first, stop = ((days.astype("datetime64[M]") + months).astype("datetime64[D]") for months in (0, 1))
    angles = 2 * np.pi * ((days - first) / (stop - first)) * np.arange(1, 4 if table.days_each == 1 else 3)[:, None]
    daily = [*(0.3 * np.sin(angles)), *(0.3 * np.cos(angles))]
    daily += [days == first, days == stop - 1] * (table.days_each == 1)
    firsts = table.edges[:-1] - table.edges[0]
    return [(np.add.reduceat(1.0 * each, firsts) / np.diff(table.edges)).astype(np.float32) for each in daily]
