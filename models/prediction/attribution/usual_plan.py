"""The plan of a time at which nothing is going on: usual prices, no promotion and no event."""

from dataclasses import dataclass, field, fields
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from shelfcast.config.frequency import DAY, WEEK, Frequency
from shelfcast.data.panel import Panel
from shelfcast.data.panel.windows import Windows
from shelfcast.data.time.timeline import Ints
from shelfcast.models.inputs.dataset import WindowDataset
from shelfcast.models.inputs.nan_math import Floats

from .causes import Cause, causes, named_cause, plain_label

Flags = NDArray[np.bool_]

_MOST_SAMPLED, _OFTEN, _MOSTLY = 64, 0.25, 0.6


def week_of(period: Frequency) -> int:
    """The periods in a week. One, where they do not divide it."""
    return max(period.cycles, default=1)


def recent_weeks(period: Frequency) -> int:
    """How many of `week_of` are recent: four weeks of hours, eight of days, 26 weeks, or a year of longer periods."""
    if period.cycles:
        return 4 if period.minutes < DAY else 8
    return max(26, 8 * WEEK // period.minutes) if period.minutes <= WEEK else period.per_year


@dataclass(frozen=True)
class _Altered(Panel):
    """Some columns stand in for those of `values`, which is too large to copy."""

    altered: dict[str, Floats] = field(default_factory=dict)

    def column(self, name: str) -> Floats:
        return self.altered[name] if name in self.altered else super().column(name)


class UsualPlan:
    """For all the series of a dataset, since a family may read a series' neighbours."""

    def __init__(self, dataset: WindowDataset) -> None:
        self._dataset, panel = dataset, dataset.panel
        self.causes = causes(dataset.config, dataset.preprocessor)
        series = np.flatnonzero(np.diff(panel.offsets))
        self._at = at = dataset.history.locate(Windows(series, np.full(len(series), panel.origin)))
        self._place = np.cumsum(np.diff(panel.offsets) > 0) - 1
        self._ahead = at.rows(0, max(dataset.shape.horizon, int((at.stop - at.row).max())))
        self._week, self._weeks = week_of(panel.config.period), recent_weeks(panel.config.period)
        first, stop = (panel.row_from(series, panel.origin - ago) for ago in (self._week * self._weeks, 0))
        recent = stop - first
        back = 1 + np.arange(_MOST_SAMPLED) * np.maximum(recent[:, None], _MOST_SAMPLED) // _MOST_SAMPLED
        self._recent = (stop[:, None] - back) * (back <= recent[:, None])
        self._labels = {name: [*labels] for name, labels in panel.labels.items()}
        self._off = {name: self._when_off(name) for name in self.columns(Cause.PROMOTIONS, Cause.EVENTS)}
        self._prices = {name: self._usual_price(name) for name in dataset.config.data.prices.values()}
        self._values = {name: self._usual(name, cause) for name, cause in self.causes.items()}
        self._altered: dict[str, Floats] = {}

    def columns(self, *wanted: Cause) -> list[str]:
        return [name for name, cause in self.causes.items() if cause in wanted]

    def price(self, column: str, series: Ints) -> Floats:
        return self._prices[column][self._place[series]]

    def differs(self, cause: Cause, series: Ints) -> Flags:
        """[B, H]: where the plan from the origin on is not the usual one."""
        place, horizon = self._place[series], self._dataset.shape.horizon
        rows = self._ahead[place, :horizon]
        found = np.zeros(rows.shape, bool)
        for name in self.columns(cause):
            planned = self._dataset.panel.column(name)[rows]
            found |= ~np.isnan(planned) & (planned != self._values[name][place, :horizon])
        return found

    def marked(self, cause: Cause, series: Ints, columns: dict[str, Floats]) -> Flags:
        """Which rows [B, T] of `columns_at` have a promotion, or an event that a column tells of."""
        found = np.zeros(next(iter(columns.values())).shape, bool)
        for name in self.columns(cause):
            values = np.ascontiguousarray(columns[name])
            found |= (values != self._off[name][self._place[series], None]) & ~np.isnan(values)
        return found

    def without(self, *left_out: Cause) -> WindowDataset:
        """The dataset, with the usual values of these causes from the origin on."""
        panel, held = self._dataset.panel, self._ahead > 0
        for name in self.columns(*left_out):
            rows, usual = self._ahead[held], self._values[name][held]
            if name not in self._altered and not np.array_equal(panel.column(name)[rows], usual, equal_nan=True):
                self._altered[name] = panel.column(name).copy()
                self._altered[name][rows] = usual
        if not (altered := {name: self._altered[name] for name in self.columns(*left_out) if name in self._altered}):
            return self._dataset
        own = {each.name: getattr(panel, each.name) for each in fields(panel)}
        return self._dataset.with_plan(_Altered(**own | {"labels": self._labels}, altered=altered))

    def _usual(self, name: str, cause: Cause) -> Floats:
        """[series, period ahead]. What the plan leaves unknown stays so."""
        values = self._dataset.panel.column(name)
        planned = values[self._ahead]
        if name in self._prices:
            usual = self._prices[name][:, None]
        elif cause == Cause.PROMOTIONS:
            usual = self._off[name][:, None]
        elif cause == Cause.EVENTS:  # a column of holidays may mark the weekends too
            weekly = _held(values[self._same_time()]) == planned
            weekly &= (values[self._recent] == self._off[name][:, None]).any(axis=1, keepdims=True) & (self._week > 1)
            usual = np.where(weekly, planned, self._off[name][:, None])
        elif name == self._dataset.config.data.regular_price:
            usual = planned
        elif cause == Cause.PRICE:
            usual = _first_known(self._at_usual_price(values)[:, None], planned)
        else:
            mostly, median = typical(values[self._recent], _MOSTLY)
            plain = np.full_like(median, self._plain_label(name)) if name in self._labels else median
            weekly = typical(values[self._same_time()], _MOSTLY)[0]
            usual = _first_known(weekly, mostly[:, None], plain[:, None], planned)
        return np.where(np.isnan(planned), planned, usual)

    def _usual_price(self, name: str) -> Floats:
        dataset, data = self._dataset, self._dataset.config.data
        reference = dataset.history.reference_price(self._at, name)
        if data.reference_price or dataset.pooled:
            return reference
        lately, planned = (typical(dataset.panel.column(name)[rows], _OFTEN) for rows in (self._recent, self._ahead))
        return _first_known(*lately, *planned, reference)

    def _at_usual_price(self, values: Floats) -> Floats:
        """[series]: what a column that follows the price, such as a discount, held when that was nearest to usual."""
        panel, rows = self._dataset.panel, np.hstack([self._recent, self._ahead])
        gap = np.where(np.isnan(values[rows]), np.inf, 0)
        for name, usual in self._prices.items():
            gap += np.nan_to_num(np.abs(panel.column(name)[rows] / usual[:, None] - 1), nan=1)
        return values[np.take_along_axis(rows, gap.argmin(axis=1, keepdims=True), axis=1)[:, 0]]

    def _when_off(self, name: str) -> Floats:
        """[series]: the value that marks nothing. Unless the name tells, so does one that a series always has."""
        preprocessor, recent = self._dataset.preprocessor, self._dataset.panel.column(name)[self._recent]
        if name in self._labels:
            off = np.full(len(recent), self._plain_label(name))
        elif name in preprocessor.can_miss and name not in preprocessor.flags:
            planned = self._dataset.panel.column(name)[self._ahead]
            off = np.where((recent == 0).any(axis=1) | (planned == 0).any(axis=1), 0, np.nan)
        else:
            off = np.zeros(len(recent))
        if not named_cause(name):
            always = _held(recent)
            off = np.where(np.isnan(always) | (np.isnan(recent) & (self._recent > 0)).any(axis=1), off, always)
        return off.astype(np.float32)

    def _plain_label(self, name: str) -> float:
        """The code of `plain_label`, or NaN."""
        labels = self._labels[name]
        if (label := plain_label(name, self._dataset.preprocessor)) is None:
            return np.nan
        if label not in labels:
            labels.append(label)
        return labels.index(label)

    def _same_time(self) -> Ints:
        """[series, period ahead or 1, week]: the rows at the same time of each recent week."""
        at, panel = self._at, self._dataset.panel
        slots = at.slot + np.arange(self._ahead.shape[1] if self._week > 1 else 1)[:, None]
        phase = (panel.timeline.ticks.take(slots, mode="clip") - panel.origin) % self._week
        back = self._week * np.arange(1, self._weeks + 1)[:, None, None]
        return self._dataset.seasonal.rows(at, panel.origin + phase - back).T


def columns_at(panel: Panel, rows: Ints) -> dict[str, Floats]:
    """Whole rows are gathered in about the time of one column."""
    return dict(zip(panel.columns, np.moveaxis(panel.values.take(rows, axis=0), -1, 0), strict=True))


def typical(values: Floats, share: float) -> tuple[Floats, Floats]:
    """Along the last axis: the highest value that has this share of the known ones, or NaN; and the median."""
    ordered, places = np.sort(values, axis=-1), np.arange(values.shape[-1])
    known = (~np.isnan(ordered)).sum(axis=-1, keepdims=True)
    starts = np.maximum.accumulate(places * (ordered != np.roll(ordered, 1, axis=-1)), axis=-1)
    common = np.where(places - starts + 1 >= share * known, ordered, np.float32("nan"))
    return np.fmax.reduce(common, axis=-1), np.take_along_axis(ordered, known // 2, axis=-1)[..., 0]


def _first_known(*choices: Floats) -> Floats:
    return reduce(lambda first, then: np.where(np.isnan(first), then, first), choices)


def _held(values: Floats) -> Floats:
    """Along the last axis: the only known value, or NaN."""
    lowest = np.fmin.reduce(values, axis=-1)
    return np.where(lowest == np.fmax.reduce(values, axis=-1), lowest, np.float32("nan"))
