"""The numbers that describe a series and a period: the hour, the age, the stock. None tells where its rows stop."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
import polars as pl
from numpy.typing import NDArray

from shelfcast.config.frequency import DAY
from shelfcast.data.grid import NEVER
from shelfcast.data.panel import Panel
from shelfcast.data.time.calendar import calendar_features
from shelfcast.data.time.timeline import Ints
from shelfcast.models.inputs.catalogue import look_up

Doubles = NDArray[np.float64]
Grain = Literal["series", "slot", "life", "row"]
"""What an axis varies with."""
_HOLDS, _MOST_LABELS = "\x1f", 12


@dataclass(frozen=True)
class Cells:
    """Pairs of a series and a slot, which may lie past the series' rows."""

    panel: Panel
    series: Ints
    slot: Ints

    def __getitem__(self, index: Ints) -> "Cells":
        return Cells(self.panel, self.series[index], self.slot[index])

    def along(self, axis: str) -> Doubles:
        """NaN where it is unknown. An axis such as `number:stock` names a column after its colon."""
        kind, *column = axis.split(":", 1)
        return np.asarray(look_up(_AXES, kind)[1](self, *column), dtype=np.float64)

    def age(self) -> Ints:
        return self.slot - self.panel.first_slot[self.series]

    def periods_left(self) -> Doubles:
        """To expiry, this period included."""
        panel = self.panel
        left = panel.timeline.slot_from(panel.schedule[self.series], panel.end_tick[self.series]) - self.slot
        return np.where(panel.end_tick[self.series] == NEVER, np.nan, left)

    def minutes(self) -> Ints:
        return self._minutes(self.panel.timeline.ticks.take(self.slot, mode="clip"))

    def days_left(self) -> Doubles:
        ends = self.panel.end_tick[self.series]
        return np.where(ends == NEVER, np.nan, self._minutes(ends - 1) // DAY - self.minutes() // DAY)

    def event(self, name: str) -> Doubles:
        timeline = self.panel.timeline
        ticks = np.arange(timeline.is_open.shape[1]) + timeline.first_tick
        marks = calendar_features(self.panel.clock, self.panel.config.calendar, ticks).get(name)
        if marks is None:
            return np.zeros(len(self.slot))
        return marks[timeline.ticks.take(self.slot, mode="clip") - timeline.first_tick, 0]

    def number(self, column: str) -> Doubles:
        return np.arcsinh(self.panel.series[column].gather(self.series).cast(pl.Float64, strict=False).to_numpy())

    def known(self, column: str) -> NDArray[np.float32]:
        if column in self.panel.labels:  # their codes have no order, and differ from panel to panel
            return np.full(len(self.slot), np.nan, dtype=np.float32)
        return self._stored(column)

    def label(self, name: str) -> Doubles:
        """1 where a text column holds one value, as `label_axes` names the two."""
        column, value = name.split(_HOLDS, 1)
        codes, labels = self._stored(column), self.panel.labels.get(column, [])
        return np.where(np.isnan(codes), np.nan, codes == (labels.index(value) if value in labels else -1))

    def label_axes(self, axis: str) -> list[str]:
        """For a known column of text, one axis for each of its commonest values. None for any other axis."""
        kind, _, column = axis.partition(":")
        if kind != "known" or column not in self.panel.labels:
            return []
        stored = self._stored(column)
        codes, counts = np.unique(stored[~np.isnan(stored)].astype(np.int64), return_counts=True)
        commonest = codes[np.argsort(-counts, kind="stable")[:_MOST_LABELS]]
        return [f"label:{column}{_HOLDS}{self.panel.labels[column][code]}" for code in commonest]

    def _stored(self, column: str) -> NDArray[np.float32]:
        offsets = self.panel.offsets
        rows = offsets[self.series] + self.age()
        return self.panel.column(column)[rows * ((rows >= offsets[self.series]) & (rows < offsets[self.series + 1]))]

    def regular_price(self) -> NDArray[np.float32]:
        return np.log(self._first(str(self.panel.config.data.reference_price)))

    def first_discount(self) -> Doubles:
        """It tells what staff knew of the series. Where it is still to be planned, it is unknown."""
        panel, data = self.panel, self.panel.config.data
        depth = self.regular_price() - np.log(self._first(data.prices[str(data.stocked_target)]))
        return np.where(panel.row_from(self.series, panel.origin) > panel.offsets[self.series], depth, np.nan)

    def _first(self, column: str) -> NDArray[np.float32]:
        return Cells(self.panel, self.series, self.panel.first_slot[self.series]).known(column)

    def _minutes(self, ticks: Ints) -> Ints:
        return self.panel.clock.starts(ticks).astype("datetime64[m]").astype(np.int64)


def grain_of(axis: str) -> Grain:
    return look_up(_AXES, axis.partition(":")[0])[0]


def _weekend_hour(cells: Cells) -> Doubles:
    return np.where(cells.along("weekday") >= 5, cells.along("hour"), np.nan)


_AXES: dict[str, tuple[Grain, Callable[..., NDArray[np.generic]]]] = {
    "constant": ("series", lambda cells: np.zeros(len(cells.series))),
    "number": ("series", Cells.number),
    "regular_price": ("series", Cells.regular_price),
    "first_discount": ("series", Cells.first_discount),
    "hour": ("slot", lambda cells: cells.minutes() % DAY / 60),
    "weekend_hour": ("slot", _weekend_hour),
    "weekday": ("slot", lambda cells: (cells.minutes() // DAY + 3) % 7),
    "date": ("slot", lambda cells: cells.minutes() // DAY),
    "trend": ("slot", lambda cells: cells.minutes() // DAY),
    "event": ("slot", Cells.event),
    "age": ("life", Cells.age),
    "periods_left": ("life", Cells.periods_left),
    "days_left": ("life", Cells.days_left),
    "known": ("row", Cells.known),
    "label": ("row", Cells.label),
}
