"""Past sales at the same time of day, week and year as each period to forecast."""

from functools import partial

import numpy as np
from dateutil.easter import easter

from shelfcast.config.frequency import WEEK, Frequency
from shelfcast.data.time.calendar import keeps_easter
from shelfcast.data.time.timeline import Ints

from .catalogue import look_up, named_cycles
from .history import Cursor, Floats, History
from .nan_math import mean_of_known
from .one_offs.gaps import Kind
from .preprocessor import Preprocessor

_CYCLES_AVERAGED = {"day": 14, "week": 8}
_DAYS_AROUND_EASTER = (-14, 7)
_WEEKS_EASTER_MOVES = 6
_OLDER_YEAR_WEIGHT = 0.4
_GROWTH_KEPT = 0.7
_CLOSED = -(1 << 40)
"""The slot of a period that has none: so low that it lies before every series."""


class Seasonal:
    """Lags are taken on the wall clock, so they stay aligned across closed days and irregular hours.

    Inside, windows are the last axis but for the targets: NumPy is slow along short axes, such as the horizon. For
    the same reason the result has each view on its own in memory.
    """

    def __init__(self, history: History, preprocessor: Preprocessor) -> None:
        self._history, self._panel, self.names = history, history.panel, tuple(preprocessor.inputs.seasonal)
        period, timeline = self._panel.config.period, self._panel.timeline
        self._cycles, self._year, self._step = named_cycles(period), period.per_year, _week(period)
        ticks = np.arange(timeline.is_open.shape[1]) + timeline.first_tick
        slots = timeline.slot_at(np.arange(len(timeline.is_open))[:, None], ticks)
        self._slots = np.pad(np.where(slots < 0, _CLOSED, slots), ((0, 0), (1, 1)), constant_values=_CLOSED)
        """[schedule, tick - first_tick + 1], with a closed period at each end for the ticks beyond it."""
        self._years_back = [self._same_time(ticks, years) for years in range(1, preprocessor.years + 1)]

    def __call__(self, at: Cursor, ticks: Ints, baseline: Floats | None = None) -> Floats:
        """[B, H, C, len(names)] in the user's units, NaN where unknown, for the ticks [B, H].

        `baseline` is the pooled demand model's mean.
        """
        features = np.empty((len(self.names), *ticks.shape, self._history.sales.shape[1]), dtype=np.float32)
        ticks, views = np.ascontiguousarray(ticks.T), dict[str, Floats]()
        if baseline is not None:
            views["pooled_demand"] = baseline.swapaxes(0, 1)
        for group in dict.fromkeys(name.partition("_")[0] for name in self.names):
            if group in self._cycles:
                views |= self._cyclic(at, ticks, group)
            elif group == "year":
                views |= self._year_back(at, ticks)
        for place, name in enumerate(self.names):
            features[place] = look_up(views, name).swapaxes(0, 1)
        return np.moveaxis(features, 0, -1)

    def sales(self, at: Cursor, ticks: Ints) -> Floats:
        """Recorded sales [B, T, C] at the ticks [B, T]; NaN unless known at the origin."""
        return self._history.recorded(self.rows(at, ticks.T).T)

    def level_a_year_back(self, at: Cursor, origin: Ints, periods: int) -> Floats:
        """[B, C]: the mean of the periods that led up to this time last year."""
        return self._history.mean(at.start, self._row(at, origin - self._year), periods).astype(np.float32)

    def _cyclic(self, at: Cursor, ticks: Ints, name: str) -> dict[str, Floats]:
        """Each [H, B, C], for the ticks [H, B]. A horizon longer than the cycle reads each time of it only once."""
        cycle, origin = self._cycles[name], ticks[0]
        phase = (since := ticks - origin) - since // cycle * cycle
        repeats = cycle < len(ticks)
        back = cycle * np.arange(1, _CYCLES_AVERAGED[name] + 1)[:, None, None]
        sales = self._sales(at, origin + (np.arange(cycle)[:, None] if repeats else phase) - back)
        usual, drift = mean_of_known(sales), self._drift(at, origin, cycle, len(sales))
        views = {
            f"{name}_1_back": sales[0],
            f"{name}_2_back": sales[1],
            f"{name}_recent_mean": mean_of_known(sales[: len(sales) // 2]),
            f"{name}_mean": usual,
            f"{name}_mean_at_level": usual * drift,
        }
        if not repeats:
            return views
        cells = phase * len(origin) + np.arange(len(origin))
        return {view: values.reshape(-1, values.shape[-1]).take(cells, axis=0) for view, values in views.items()}

    def _year_back(self, at: Cursor, ticks: Ints) -> dict[str, Floats]:
        same, early, late = around = self._yearly(at, ticks)
        growth = self._growth(at, ticks[0])
        return {
            "year_back": same,
            "year_back_early": early,
            "year_back_late": late,
            "year_back_grown": same * growth,
            "year_back_smooth": mean_of_known(around) * growth,
        }

    def _drift(self, at: Cursor, origin: Ints, cycle: int, cycles: int) -> Floats:
        """[B, C]: the level of the last cycle and the last three, against that of all the cycles averaged."""
        last, last_three, whole = (
            self._history.mean(self._row(at, origin - back * cycle), at.known, zeros=at.zeros)
            for back in (1, 3, cycles)
        )
        return np.nan_to_num(((last + last_three) / 2 + 1e-9) / (whole + 1e-9), nan=1).astype(np.float32)

    def _row(self, at: Cursor, tick: Ints) -> Ints:
        return np.clip(self._panel.row_from(at.series, tick), at.start, at.known)

    def _growth(self, at: Cursor, origin: Ints) -> Floats:
        """[B, C]: the last quarter against the same quarter a year back, damped, since part of any change passes."""
        back = (self._year + self._year // 4, self._year, self._year // 4)
        start, stop, since = (self._row(at, origin - gap) for gap in back)
        mean = partial(self._history.mean, zeros=at.zeros)
        ratio = (mean(since, at.known) + 1e-9) / (mean(start, stop) + 1e-9)
        return (np.nan_to_num(ratio, nan=1).clip(0.1, 4) ** _GROWTH_KEPT).astype(np.float32)

    def _yearly(self, at: Cursor, ticks: Ints) -> Floats:
        """Last year's sales, steadied by the year before's once that is brought to last year's level."""
        around = np.array([0, -self._step, self._step])[:, None, None]
        place = ticks - self._panel.timeline.first_tick
        rows = [self.rows(at, back[place] + around) for back in self._years_back]
        last, *older = (self._past(at, each) for each in rows)
        if self._history.ordinary.gaps:
            self._restore_off_season(rows, last, older[0] if older else None)
        if not older:
            return last
        two_back, one_back = (self._row(at, ticks[0] - years * self._year) for years in (2, 1))
        mean = partial(self._history.mean, zeros=at.zeros)
        growth = mean(one_back, at.known) / (mean(two_back, one_back) + 1e-9)
        adjusted = older[0] * np.clip(growth, 0.25, 4).astype(np.float32)
        if self._history.is_adjusted:
            last = np.where(np.isnan(last), adjusted, last)
        return np.where(np.isnan(adjusted), last, last + _OLDER_YEAR_WEIGHT * (adjusted - last))

    def _restore_off_season(self, rows: list[Ints], last: Floats, older: Floats | None) -> None:
        """Last year's gap is zeros again if the year before had none either or, with no such year, if it was long."""
        kinds = [self._history.ordinary.gap_kind.take(each)[..., None] for each in rows]
        recurs = (kinds[0] == Kind.OFF_SEASON) & np.isnan(last)
        if older is not None:
            silent = ((kinds[1] > 0) | (older == 0)) & (kinds[0] > 0) & (kinds[0] != Kind.UNLISTED)
            recurs = recurs & np.isnan(older) | silent & np.isnan(last)
            older[recurs] = 0
        last[recurs] = 0

    def _sales(self, at: Cursor, ticks: Ints) -> Floats:
        """Ordinary sales [..., B, C] at the ticks [..., B]."""
        return self._past(at, self.rows(at, ticks))

    def _past(self, at: Cursor, rows: Ints) -> Floats:
        sales = self._history.sales.take(rows, axis=0)
        if at.zeros is not None and len(some := np.flatnonzero(at.zeros[1] > at.zeros[0])):
            own = self._history.past(at[some], rows.reshape(-1, rows.shape[-1])[:, some].T)
            sales.reshape(-1, *sales.shape[-2:])[:, some] = own.swapaxes(0, 1)
        return sales

    def rows(self, at: Cursor, ticks: Ints) -> Ints:
        """[..., B]: the padding row for a period that is closed, or not known at the origin."""
        panel, width = self._panel, self._slots.shape[1]
        place = ticks - (panel.timeline.first_tick - 1)
        place.clip(0, width - 1, out=place)
        place += panel.schedule[at.series] * width
        rows = self._slots.take(place)
        rows += at.row - at.slot
        rows *= (rows >= at.start) & (rows < at.known)
        return rows

    def _same_time(self, ticks: Ints, years: int) -> Ints:
        """The matching ticks some years earlier: the same weekday, or where Easter is kept, the same day of Easter."""
        clock = self._panel.clock
        earlier = ticks - years * self._year
        if WEEK % clock.period.minutes or not keeps_easter(self._panel.config.calendar):
            return earlier
        days = (clock.starts(ticks) + np.timedelta64(clock.period.minutes // 2, "m")).astype("datetime64[D]")
        for year in range(days[0].item().year, days[-1].item().year + 1):
            weeks_moved = (easter(year) - easter(year - years)).days // 7 - 52 * years
            since = (days - np.datetime64(easter(year))).astype(int)
            now, then = (
                (_DAYS_AROUND_EASTER[0] <= gap) & (gap < _DAYS_AROUND_EASTER[1])
                for gap in (since, since + 7 * weeks_moved)
            )
            vacated = np.sign(weeks_moved) * min(abs(weeks_moved), np.ptp(_DAYS_AROUND_EASTER) // 7)
            earlier += self._step * np.where(now, -weeks_moved, np.where(then, vacated, 0))
        return earlier


def ticks_read(period: Frequency, years: int) -> int:
    """How far before an origin the seasonal features begin."""
    spans = [cycle * _CYCLES_AVERAGED[name] for name, cycle in named_cycles(period).items()]
    if years:
        spans += [years * period.per_year + (_WEEKS_EASTER_MOVES + 1) * _week(period), period.per_year * 5 // 4]
    return max(spans, default=0)


def _week(period: Frequency) -> int:
    return max(1, WEEK // period.minutes)
