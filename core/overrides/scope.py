"""Which series, periods and rows of a forecast an override picks."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property

import numpy as np
import polars as pl

from shelfcast.bounded import ranges
from shelfcast.data.grid import NEVER
from shelfcast.data.panel import Panel
from shelfcast.data.panel.placing import placed
from shelfcast.data.time.timeline import Ints, Timeline
from shelfcast.errors import suggestion
from shelfcast.reading.headers import fold
from shelfcast.reading.log import quoted

from .file import Override, has_time

_MOST_CHOICES, _MOST_SEARCHED = 12, 2000


@dataclass(frozen=True)
class _Labels:
    """One key or attribute, with the series that have each of its values."""

    codes: Ints
    members: dict[str, Ints]

    @classmethod
    def of(cls, column: pl.Series) -> "_Labels":
        texts = column.cast(pl.String).fill_null("")
        codes = texts.rank("dense").to_numpy().astype(np.int64) - 1
        groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
        return cls(codes, dict(zip(texts.unique().sort(), groups, strict=True)))

    def find(self, label: str) -> Ints | None:
        """Letter case and leading zeros count only where they tell two values apart."""
        if label in self.members:
            return self.members[label]
        alike = self._by_plain.get(_plain(label), [])
        return self.members[alike[0]] if len(alike) == 1 else None

    def hint(self, label: str) -> str:
        hint = suggestion(label, filter(None, self.members)) if len(self.members) <= _MOST_SEARCHED else ""
        return hint if hint.startswith("Did") or len(self.members) <= _MOST_CHOICES else "Correct it."

    @cached_property
    def _by_plain(self) -> dict[str, list[str]]:
        found: dict[str, list[str]] = {}
        for label in self.members:
            found.setdefault(_plain(label), []).append(label)
        return found


def _plain(label: str) -> str:
    return (label.lstrip("0") or "0") if label.isdecimal() else fold(label)


class Scopes:
    def __init__(self, forecast: pl.DataFrame, panel: Panel) -> None:
        self.panel, self._labels = panel, dict[str, _Labels]()
        self._timelines: dict[tuple[int, int], tuple[Timeline, Ints]] = {}
        self.series, self.targets, self.ticks = placed(forecast, panel)
        self.last_tick = int(self.ticks.max())
        self._order = np.lexsort((self.ticks, self.series))
        self._firsts = np.append(0, np.cumsum(np.bincount(self.series, minlength=panel.series.height)))

    def members(self, row: Override) -> Ints:
        """Rows of `Panel.series`, forecast or not."""
        chosen = self.panel.everyone
        for name, label in row.where:
            if (found := self._column(name).find(label)) is None:
                return chosen[:0]
            codes = self._column(name).codes
            chosen = found if chosen is self.panel.everyone else chosen[codes[chosen] == codes[found[0]]]
        return chosen

    def span(self, row: Override) -> tuple[int, int]:
        """The first period that it touches, and the one after the last. A date lasts all day."""
        clock = self.panel.clock
        first = clock.tick_at(row.start) if row.start else -NEVER
        if row.end is None:
            return first, NEVER
        if has_time(row.end):
            return first, max(clock.tick_at(row.end - timedelta(microseconds=1)), first) + 1
        return first, clock.tick_at(datetime.combine(row.end, datetime.max.time())) + 1

    def rows_of(self, series: Ints) -> Ints:
        """Rows of the forecast, by series and then in the order of time."""
        return self._order[ranges(self._firsts[series], self._firsts[series + 1] - self._firsts[series])]

    def cells(self, row: Override) -> Ints:
        rows, (first, stop) = self.rows_of(self.members(row)), self.span(row)
        kept = (self.ticks[rows] >= first) & (self.ticks[rows] < stop)
        if row.target:
            kept &= self.targets[rows] == self.panel.config.data.targets.index(row.target)
        return rows[kept]

    def share_forecast(self, row: Override, cells: Ints) -> float:
        """Of the open periods that its series have between its dates, the share that the forecast holds."""
        panel, (first, stop), series = self.panel, self.span(row), np.unique(self.series[cells])
        if (first, stop) not in self._timelines:
            built = Timeline.build(panel.clock, panel.config.calendar, panel.series, first, stop)
            self._timelines[first, stop] = built
        timeline, schedule = self._timelines[first, stop]
        begin, end = (timeline.slot_from(schedule[series], tick) for tick in (first, panel.end_tick[series]))
        return len(cells) / max(int((end - begin).sum()), len(cells))

    def why_none(self, row: Override) -> str:
        """For a row within the horizon that has no `cells`."""
        for name, label in row.where:
            if self._column(name).find(label) is None:
                return f"no series has {name} {quoted(label)}. {self._column(name).hint(label)}".strip()
        if not len(series := self.members(row)):
            return f"no series has {' and '.join(f'{name} {quoted(label)}' for name, label in row.where)}."
        if not self.panel.live[series].any():
            return "its series are left out of the forecast."
        return "its series are closed, expired or not yet forecast on its dates."

    def _column(self, name: str) -> _Labels:
        if name not in self._labels:
            self._labels[name] = _Labels.of(self.panel.series[name])
        return self._labels[name]
