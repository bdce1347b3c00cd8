"""Runs of zeros that are too long for chance and have ended: the product was not on sale, or the shop was shut."""

from dataclasses import dataclass, fields
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from shelfcast.config.frequency import DAY, WEEK
from shelfcast.data.panel import Panel
from shelfcast.data.time.timeline import Ints
from shelfcast.models.inputs.nan_math import Floats

from .spikes import is_explained, periods_compared, rows_before

_FEWEST_DAYS, _LONGEST_CLOSURE_WEEKS = 3, 13
_UNLIKELY_BY_EARLIER_SALES, _UNLIKELY_BY_LATER_SALES = 1e-5, 0.003
_LATER_SALES, _FEWEST_EARLIER = 8, 8


class Kind(IntEnum):
    CLOSURE = 1
    """The series' only one for a long time, and no known column tells of it. So it is no risk to learn from."""
    STOCK_OUT = 2
    """One of several, or one that a known column tells of."""
    OFF_SEASON = 3
    """Longer than a refit, and shorter than a year."""
    UNLISTED = 4
    """Before the first sale, or over a year long."""


@dataclass(frozen=True)
class Gaps:
    """In the order of their rows."""

    start: Ints
    stop: Ints
    """The row of the next sale."""
    revealed: Ints
    """From this origin on, the sales show that it was a gap. Before that, the zeros may be all that is to come."""
    kind: Ints

    @classmethod
    def find(cls, panel: Panel, sales: Floats, rows: slice) -> "Gaps":
        """`sales` are [row, target], and `rows` those of whole series."""
        period, own = panel.config.period, sales[rows]
        sells = (np.nan_to_num(own) != 0).any(axis=1)
        selling = np.flatnonzero(sells) + rows.start
        known = np.append(0, np.cumsum(~np.isnan(own).all(axis=1), dtype=np.int32))

        def periods(first: Ints, stop: Ints) -> Ints:
            return np.asarray(known[stop - rows.start] - known[first - rows.start], dtype=np.int64)

        fewest = 1 if period.minutes > DAY else _FEWEST_DAYS
        place = np.flatnonzero(np.diff(selling, prepend=rows.start - 1) > fewest)
        stop, series = selling[place], panel.series_of(selling[place])
        start = np.maximum(np.append(rows.start, selling + 1)[place], first := panel.offsets[series])
        minutes = (panel.tick_of(series, stop) - panel.tick_of(series, start)) * period.minutes
        long = (periods(start, stop) >= fewest) & (minutes >= _FEWEST_DAYS * DAY)
        place, start, stop, first, series, minutes = (
            each[long] for each in (place, start, stop, first, series, minutes)
        )

        zeros, since = periods(start, stop), np.maximum(start - periods_compared(period), first)
        chance = _chance_of_none(panel, sales, start, place - selling.searchsorted(since), periods(since, start))
        plain = (start == first) | (chance**zeros < _UNLIKELY_BY_EARLIER_SALES)

        limit = np.minimum(panel.offsets[series + 1], np.append(start[1:], rows.stop))[:, None]
        later = np.append(selling, rows.stop).take(place[:, None] + np.arange(_LATER_SALES), mode="clip")
        after = periods(stop[:, None], np.minimum(later + 1, limit))
        sure = (after / (after + zeros[:, None])) ** np.arange(_LATER_SALES) < _UNLIKELY_BY_LATER_SALES
        sure &= later < limit
        sure[:, 0] = plain
        revealed = later[np.arange(len(place)), sure.argmax(axis=1)] + 1
        kind, width = np.full(len(start), Kind.STOCK_OUT), periods_compared(period)
        alone = np.flatnonzero(plain & (np.append(-1, stop)[:-1] <= since))
        middle = (start + stop)[alone] // 2
        kind[alone[~is_explained(panel, middle, rows_before(panel, start[alone], width))]] = Kind.CLOSURE
        kind[minutes > _LONGEST_CLOSURE_WEEKS * WEEK] = Kind.OFF_SEASON
        kind[(start == first) | (minutes > 52 * WEEK)] = Kind.UNLISTED
        return cls(*(each[sure.any(axis=1)] for each in (start, stop, revealed, kind)))

    @classmethod
    def concat(cls, parts: "list[Gaps]") -> "Gaps":
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))

    def unrevealed(self, known: Ints) -> Ints:
        """[2, B]: the rows of the gap that each origin must still take for zeros. They are none where it has none."""
        place = self.start.searchsorted(known) - 1
        pending = (place >= 0) & (known < self.revealed[place])
        return np.stack([self.start[place], np.minimum(self.stop[place], known)]) * pending


def _chance_of_none(panel: Panel, sales: Floats, start: Ints, selling: Ints, known: Ints) -> NDArray[np.float64]:
    """For a period, by those before the gap. A series that always sold is judged by how far it stayed from zero."""
    chance = np.where(known >= _FEWEST_EARLIER, (known - selling + 1) / (known + 2), 1)
    always = np.flatnonzero((selling == known) & (known >= _FEWEST_EARLIER))
    earlier = np.ma.masked_invalid(sales[rows_before(panel, start[always], 24)]).sum(axis=-1)
    steadiness = (earlier.mean(axis=1) ** 2 / (earlier.var(axis=1) + 1e-12)).filled(0)
    chance[always] = np.minimum(chance[always], np.exp(-steadiness))
    return chance
