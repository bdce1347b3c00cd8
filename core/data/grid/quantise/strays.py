"""Finding the newest rows whose dates are mistakes. One such row would move the origin past all the real sales."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from shelfcast.config import Config
from shelfcast.config.calendar import minute_of_day
from shelfcast.config.frequency import DAY
from shelfcast.data.time.clock import EPOCH
from shelfcast.data.time.timeline import Ints

_FEWEST_DAYS, _DAYS_COMPARED = 8, 56
"""Of the days with rows before a suspect: how many it takes to judge it, and how many are looked at."""
_LONGEST_RUN = 6
"""More days in a row than this are trade, however little."""
_MOST_IN_THE_FUTURE = 1 / 3
_THIN, _NEXT_TO_NOTHING = 0.5, 0.1
_LONE_ROWS, _LONE_GAP = 2, 28


def latest_possible(config: Config) -> datetime:
    """The stores' wall clock now, with an hour for a till that runs fast. With no zone set, the earliest zone's."""
    return _now(config) + timedelta(hours=1 if config.calendar.timezone else 15)


def _now(config: Config) -> datetime:
    zone = config.calendar.timezone
    return datetime.now(ZoneInfo(zone) if zone else UTC).replace(tzinfo=None)


def first_stray(minutes: Ints, rows: Ints, config: Config) -> int | None:
    """The minute from which all rows are strays, if any are. `rows` counts those of each of the sorted `minutes`."""
    opens, closes = minute_of_day(config.calendar.opens), minute_of_day(config.calendar.closes)
    day, time_of_day = np.divmod(minutes - (closes if closes <= opens else 0), DAY)
    seen = _Seen(day, time_of_day, rows)
    past = int(np.searchsorted(minutes, (latest_possible(config) - EPOCH) // timedelta(minutes=1), side="right"))
    if 0 < past < len(minutes) and _future_is_stray(seen[:past], seen[past:]):
        seen = seen[: _first_pre_order(seen, past, config)]
    while (start := _last_stray_run(seen, config)) is not None:
        seen = seen[:start]
    return int(minutes[len(seen.day)]) if len(seen.day) < len(minutes) else None


@dataclass(frozen=True)
class _Seen:
    """Distinct times, in order."""

    day: Ints
    time_of_day: Ints
    rows: Ints

    def __getitem__(self, some: slice) -> "_Seen":
        return _Seen(self.day[some], self.time_of_day[some], self.rows[some])

    def recent(self) -> "_Seen":
        return self[int(self.day_starts()[-_DAYS_COMPARED:][0]) :]

    def day_starts(self) -> Ints:
        return np.flatnonzero(np.diff(self.day, prepend=self.day[0] - 1))

    def rows_by_day(self, until: int = DAY) -> Ints:
        return np.add.reduceat(self.rows * (self.time_of_day <= until), self.day_starts())

    def gaps(self) -> Ints:
        return np.diff(self.day[self.day_starts()])

    def usual_rows(self, until: int = DAY) -> int:
        """Days count by their rows, here and in `is_long`, so that other strays do not set the standard."""
        return _quantile(self.rows_by_day(until), self.rows_by_day(), 0.25)

    def is_long(self, gap: int) -> bool:
        gaps = self.gaps()
        return gap > 1.5 * (_quantile(gaps, self.rows_by_day()[1:], 0.95) if len(gaps) else 1)


def _future_is_stray(past: _Seen, future: _Seen) -> bool:
    """Sales that run on through today at full strength are not: they may be simulated, or the clock may be wrong."""
    if future.rows.sum() > _MOST_IN_THE_FUTURE * (past.rows.sum() + future.rows.sum()):
        return False
    past = past.recent()
    return past.is_long(future.day[0] - past.day[-1]) or future.rows_by_day().max() < _THIN * past.usual_rows()


def _first_pre_order(seen: _Seen, future: int, config: Config) -> int:
    """Thin days that run on into the future are orders from today on. By the hour, today's own rows stay."""
    past, today = seen[:future].recent(), (_now(config) - EPOCH).days + config.period.sub_daily
    for start in reversed(seen[:future].day_starts()[1:].tolist()):
        is_thin = seen.rows[start:future].sum() < _THIN * past.usual_rows()
        if seen.day[start] < today or not is_thin or past.is_long(seen.day[future] - seen.day[start]):
            break
        future = start
    return future


def _last_stray_run(seen: _Seen, config: Config) -> int | None:
    starts = seen.day_starts()[_FEWEST_DAYS:][-_LONGEST_RUN:].tolist()
    return next((start for start in starts if _are_stray(seen[:start].recent(), seen[start:], config)), None)


def _are_stray(before: _Seen, run: _Seen, config: Config) -> bool:
    gap, rows = run.day[0] - before.day[-1], run.rows_by_day()
    if before.is_long(gap):
        # By the hour, the first morning after a closure is set against other mornings.
        until = int(run.time_of_day.max()) if config.period.sub_daily else DAY
        is_lone = len(rows) == 1 and rows[0] <= _LONE_ROWS and gap > max(_LONE_GAP, 3 * before.gaps().max())
        return bool(is_lone or rows.max() < _THIN * before.usual_rows(until))
    # With no gap a stray row does harm only by making every other series sell nothing that day.
    if len(rows) > 1 or not config.data.absent_means_zero or config.data.counts or config.period.minutes != DAY:
        return False
    return bool(rows[0] <= _NEXT_TO_NOTHING * before.usual_rows() and rows[0] < _THIN * before.rows_by_day().min())


def _quantile(values: Ints, weights: Ints, level: float) -> int:
    order = np.argsort(values)
    return int(values[order][np.searchsorted(np.cumsum(weights[order]), level * weights.sum())])
