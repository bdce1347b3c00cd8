"""Periods that sold far more than any that came before, with nothing in the known columns to explain it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from shelfcast.bounded import rows_at_once
from shelfcast.config.frequency import DAY, Frequency
from shelfcast.data.panel import Panel
from shelfcast.data.time.timeline import Ints
from shelfcast.models.inputs.nan_math import Floats

_FEWEST_SALES = 8
_RANK = 3
"""A spike is judged against the third highest period. So a series with many peaks has none, and a rise lasts."""
_LEAST_MULTIPLE, _SPREADS, _COUNT_DEVIATIONS = 2.0, 4.0, 5.0
_DOUBT_ON_PROMOTION = 4.0
_PERIODS_THAT_STAND_IN = 8


def periods_compared(period: Frequency) -> int:
    return int(np.clip(period.per_year, 24, 200 if period.sub_daily else 120))


@dataclass(frozen=True)
class Spikes:
    """Of one target."""

    rows: Ints
    usual: Floats
    """What stands in for each."""

    @classmethod
    def find(cls, panel: Panel, sales: Floats, rows: slice) -> "Spikes":
        """`rows` are those of whole series."""
        width = periods_compared(panel.config.period)
        suspects = _well_above_the_mean(panel, sales, rows, width)
        parts = [
            _judged(panel, sales, some, width)
            for some in np.array_split(suspects, 1 + len(suspects) * width // rows_at_once())
        ]
        return cls.concat(parts)

    @classmethod
    def concat(cls, parts: "list[Spikes]") -> "Spikes":
        return cls(np.concatenate([part.rows for part in parts]), np.concatenate([part.usual for part in parts]))


def rows_before(panel: Panel, rows: Ints, width: int) -> Ints:
    """[row, width]: those of the same series, or the padding row."""
    before = rows[:, None] + np.arange(-width, 0)
    return before * (before >= panel.offsets[panel.series_of(rows), None])


def _well_above_the_mean(panel: Panel, sales: Floats, rows: slice, width: int) -> Ints:
    """A quick first look, which passes every spike but one that follows a far larger."""
    selling = np.flatnonzero(sales[rows] > 0) + rows.start
    sold = sales[selling]
    roots = np.append(0, np.sqrt(sold).cumsum(dtype=np.float64))
    before = np.append(0, np.cumsum(sales[rows] > 0, dtype=np.int32))
    edges = panel.offsets[panel.offsets.searchsorted(rows.start) : panel.offsets.searchsorted(rows.stop, "right")]
    starts = np.repeat(edges[:-1], np.diff(before[edges - rows.start]))
    first = before[np.maximum(selling - width, starts) - rows.start]
    count = np.arange(len(selling)) - first
    typical = ((roots[:-1] - roots[first]) / count.clip(min=1)) ** 2
    least = np.maximum(_LEAST_MULTIPLE * typical, typical + _COUNT_DEVIATIONS * np.minimum(typical, np.sqrt(typical)))
    return selling[(count >= _FEWEST_SALES) & (sold > least)]


def _judged(panel: Panel, sales: Floats, rows: Ints, width: int) -> Spikes:
    before, sold = rows_before(panel, rows, width), sales[rows]
    earlier = np.nan_to_num(sales[before])
    if panel.config.period.minutes > DAY:  # or a real rise would take weeks to be believed
        sold = np.where(earlier[:, -1] > sold / _LEAST_MULTIPLE, 0, sold)
    if (period := panel.config.period).months:  # a yearly peak comes too seldom to be among the highest
        a_year_back = np.nan_to_num(sales[before[:, -period.per_year]], nan=np.inf)
        sold = np.where(a_year_back > sold / _LEAST_MULTIPLE, 0, sold)
    high = (earlier > sold[:, None] / _LEAST_MULTIPLE).sum(axis=1) < _RANK
    rows, before, sold, ordered = rows[high], before[high], sold[high], np.sort(earlier[high], axis=1)
    each, selling = np.arange(len(rows)), (ordered > 0).sum(axis=1)
    peak, median, unit = ordered[:, -_RANK], ordered[each, -(selling + 1) // 2], ordered[each, -selling].clip(max=1)
    limit = peak + np.maximum(_SPREADS * (peak - median), _COUNT_DEVIATIONS * np.sqrt(peak * unit))
    freak = sold > limit * np.where(is_explained(panel, rows, before), _DOUBT_ON_PROMOTION, 1)
    latest = sales[before[freak, -_PERIODS_THAT_STAND_IN:]]
    usual = _median(latest)
    return Spikes(rows[freak], np.where(np.isnan(usual), median[freak], usual))


def is_explained(panel: Panel, rows: Ints, before: Ints) -> NDArray[np.bool_]:
    """The price is cut, or a column that mostly has one value has another."""
    data, found = panel.config.data, np.zeros(len(rows), bool)
    for name in data.known_columns:
        now, earlier = panel.column(name)[rows], panel.column(name)[before]
        usual = _median(earlier)
        if name in data.price_columns:
            found |= now < 0.95 * usual
        else:
            known, real = ~np.isnan(earlier), (before > 0).sum(axis=1)
            steady = (earlier == usual[:, None]).sum(axis=1) > 0.3 * real
            found |= ~np.isnan(now) & (steady & (now != usual) | (known.sum(axis=1) < 0.5 * real))
    return found


def _median(values: Floats) -> Floats:
    """The lower one, of the known values in each row."""
    known = (~np.isnan(values)).sum(axis=1)
    return np.asarray(np.sort(values, axis=1)[np.arange(len(values)), (known - 1) // 2])
