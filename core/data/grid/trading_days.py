"""The days on which anything was sold, and the weekdays that those show to be closed."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl
from numpy.typing import NDArray

from shelfcast.config import Config
from shelfcast.config.calendar import minute_of_day
from shelfcast.config.frequency import DAY
from shelfcast.data.time.clock import Clock
from shelfcast.data.time.timeline import Ints

from .chance import chance_of_none
from .grid import SERIES, TICK, Grid
from .quantise.transactions import store_column

Flags = NDArray[np.bool_]

WEEKS_OF_EVIDENCE = 13
_FEWEST_WEEKS = 4
_TOO_UNLIKELY_FOR_A_STORE, _TOO_UNLIKELY_FOR_A_SERIES = 1e-4, 1e-5
"""There are many more series than stores, so more of them would pass by luck."""
_YEAR = 364
_AT_ONCE = 1 << 15
_FILE = "trading_days.npz"


def has_weekdays(config: Config) -> bool:
    """An interval's total does not tell on which day it was sold."""
    return config.period.minutes <= DAY and config.data.kind != "intervals"


def ticks_of_evidence(config: Config) -> int:
    """How far before an origin closed weekdays are judged."""
    return (7 * WEEKS_OF_EVIDENCE + 1) * DAY // config.period.minutes if has_weekdays(config) else 0


def days_of(ticks: Ints, clock: Clock, config: Config) -> Ints:
    """Since the epoch. Hours after midnight belong to the day on which the store opened."""
    opens, closes = minute_of_day(config.calendar.opens), minute_of_day(config.calendar.closes)
    late = closes if closes <= opens and clock.period.sub_daily else 0
    return (ticks * clock.period.minutes + clock.offset - late) // DAY


@dataclass(frozen=True)
class TradingDays:
    first_day: int
    sold: NDArray[np.uint8]
    """[group, day / 8]: a bit for each day with a sale. A group is the business, a store or a series."""
    groups: Ints
    """[3, series]: the rows of its store, of itself, and of the business."""

    @classmethod
    def of(cls, grid: Grid, series: pl.DataFrame, config: Config) -> "TradingDays":
        """`series` are the grid's, then any new ones. One that expires is too short-lived for a row of its own."""
        data, column = config.data, store_column(grid.series, config)
        first_day, last_day = days_of(np.array([grid.first_tick, grid.origin]), grid.clock, config).tolist()
        width = (last_day - first_day) // 8 + 1
        store = series[column].rank("dense").to_numpy().astype(np.int64) if column else np.zeros(series.height, int)
        stores = np.zeros((store.max(initial=0) + 1, 8 * width), dtype=bool)
        sold = np.zeros((len(stores) + (0 if data.expires else series.height), width), dtype=np.uint8)
        own = store if data.expires else len(stores) + np.arange(series.height)
        # An empty shelf hides demand, so it is no sign of closure.
        signs = [*data.targets, *filter(None, [data.stockout])]

        def sales(cells: pl.DataFrame) -> tuple[Ints, Ints]:
            rows = cells.select(pl.col(SERIES, TICK).filter(pl.any_horizontal(pl.col(signs).cast(pl.Float64) != 0)))
            return rows[SERIES].to_numpy(), days_of(rows[TICK].to_numpy(), grid.clock, config) - first_day

        for numbers, days in grid.shards.map(sales, [SERIES, TICK, *signs]):
            stores[store[numbers], days] = True
            if len(days) and not data.expires:
                byte, bit = own[numbers] * width + (days >> 3), np.uint8(1) << (days & 7).astype(np.uint8)
                starts = np.flatnonzero(np.diff(byte, prepend=-1))
                sold.ravel()[byte[starts]] = np.bitwise_or.reduceat(bit, starts)
        stores[0] = stores.any(axis=0)
        sold[: len(stores)] = np.packbits(stores, axis=1, bitorder="little")
        return cls(first_day, sold, np.stack([store, own, np.zeros_like(store)]))

    def closed(self, series: Ints, today: Ints, days: Ints, today_counts: Flags, year_back: bool = False) -> Flags:
        """Which `days` [B, T] fall on a weekday that the weeks before `today` [B] show to be closed.

        `today_counts` is where today's sales all came before the origin. With `year_back`, a day stays open if the
        same time last year had an exception, such as the Sundays before Christmas.
        """
        closed, settled = np.zeros(days.shape, dtype=bool), np.zeros(days.shape, dtype=bool)
        weekday = (days - today[:, None]) % 7
        limits = (_TOO_UNLIKELY_FOR_A_STORE, _TOO_UNLIKELY_FOR_A_SERIES, _TOO_UNLIKELY_FOR_A_STORE)
        for group, limit in zip(self.groups[:, series], limits, strict=True):
            _, firsts, places = np.unique((group << 32) + today, return_index=True, return_inverse=True)
            parts = np.array_split(firsts, len(firsts) // _AT_ONCE + 1)
            idle = np.concatenate([_idle(self._weeks(group[part], today[part]), limit) for part in parts])[places]
            idle[:, 0] &= ~(today_counts & self._sold_on(group, today[:, None])[:, 0])
            shut = np.take_along_axis(idle, weekday, axis=1) & ~settled
            settled |= shut
            if year_back and len(rows := np.flatnonzero(shut.any(axis=1))):
                shut[rows] &= ~self._were_exceptions(group[rows], today[rows], days[rows])
            closed |= shut
        return closed

    def _were_exceptions(self, group: Ints, today: Ints, days: Ints) -> Flags:
        """Sales within a week of each day a year back, on a weekday that had mostly been idle then too."""
        before = self._weeks(group, today - _YEAR)
        was_usual = 2 * before.sum(axis=1) > before.any(axis=2).sum(axis=1)[:, None]
        around = (days - _YEAR + shift for shift in (-7, 0, 7))
        sold = np.any([self._sold_on(group, then) & (then < today[:, None]) for then in around], axis=0)
        return np.asarray(sold & ~np.take_along_axis(was_usual, (days - today[:, None]) % 7, axis=1))

    def _weeks(self, group: Ints, today: Ints) -> Flags:
        """[B, week, weekday], where today's weekday is the first."""
        days = today[:, None] + np.arange(-7 * WEEKS_OF_EVIDENCE, 0)
        return self._sold_on(group, days).reshape(len(group), WEEKS_OF_EVIDENCE, 7)

    def _sold_on(self, group: Ints, days: Ints) -> Flags:
        place = days - self.first_day
        held = (place >= 0) & (place < 8 * self.sold.shape[1])
        return np.asarray((self.sold[group[:, None], (place >> 3) * held] >> (place & 7)) & held, dtype=bool)

    def save(self, folder: Path) -> None:
        np.savez(folder / _FILE, allow_pickle=False, **vars(self))

    @classmethod
    def load(cls, folder: Path) -> "TradingDays | None":
        if not (folder / _FILE).exists():
            return None
        with np.load(folder / _FILE) as arrays:
            return cls(int(arrays["first_day"]), arrays["sold"], arrays["groups"])


def _idle(sold: Flags, limit: float) -> Flags:
    """[B, weekday]: it had no sale, which cannot be chance if it is like the weekdays that had some.

    Only the weeks with a sale count, from the first sale on.
    """
    begun = np.logical_or.accumulate(sold.reshape(-1, 7 * WEEKS_OF_EVIDENCE), axis=1).reshape(sold.shape)
    seen, traded = (begun & sold.any(axis=2, keepdims=True)).sum(axis=1), sold.any(axis=1)
    idle = ~traded & (seen >= _FEWEST_WEEKS)
    row = np.nonzero(idle)[0]
    idle[idle] = chance_of_none(sold.sum(axis=(1, 2))[row], (seen * traded).sum(axis=1)[row], seen[idle]) < limit
    return idle
