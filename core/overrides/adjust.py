"""Applying overrides to a forecast. Factors come first, and then values, so the order of the rows hardly matters."""

from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray
from scipy.special import gammaincinv

from shelfcast.bounded import ranges
from shelfcast.data.grid.lifetime import opening_stock
from shelfcast.data.panel import Panel
from shelfcast.data.time.timeline import Ints
from shelfcast.reading.log import quoted

from .columns import REASON, beside, value_columns
from .file import LARGEST_VALUE, Override, Overrides
from .scope import Scopes

Doubles = NDArray[np.float64]

_GUESS_SPREAD = 0.3
"""How far off a planner's number is taken to be, as a share, where the model has no range to scale."""
_STOCK_USED = "stock used up by an override"


@dataclass(frozen=True)
class Unused:
    """An override that has no effect, or less than it asks for."""

    override: Override
    cause: str
    waiting: bool = False
    """Its dates have yet to come into the horizon, which is no fault."""
    units: float | None = None
    """What it would have moved, where that can be told."""
    series: int | None = None
    """The row of `Panel.series`, if it picks only one."""

    @property
    def message(self) -> str:
        return f"The override {quoted(self.override.reason)} ({self.override.place}) {self.cause}"


@dataclass(frozen=True)
class Adjusted:
    values: pl.DataFrame
    """The mean and the quantiles, for each row of the forecast."""
    reasons: pl.Series
    unused: list[Unused]

    def beside(self, forecast: pl.DataFrame) -> pl.DataFrame:
        """As it is published: the model's own numbers and the reason go last."""
        return beside(forecast, self.values).with_columns(self.reasons)


def adjust(forecast: pl.DataFrame, panel: Panel, overrides: Overrides) -> Adjusted:
    """`forecast` has the keys, `target`, `time`, `mean` and any quantiles."""
    own = forecast["mean"].cast(pl.Float64).to_numpy()
    sheet = _Sheet(Scopes(forecast, panel), own)
    rows = sheet.in_force(overrides)
    for row in (row for row in rows if row.factor is not None):
        sheet.multiply(row)
    # The narrowest first, and of two that are as narrow the lower in the file.
    for row in sorted((row for row in reversed(rows) if row.value is not None), key=rows.__getitem__):
        sheet.fix(row)
    sheet.give_reasons(list(rows))
    ceiling = sheet.cap_at_stock(list(rows))
    names = [name for name in value_columns(forecast) if name != "mean"]
    quantiles = _moved(forecast.select(names).cast(pl.Float64), own, sheet.mean, ceiling)
    values = pl.DataFrame({"mean": sheet.mean, **quantiles})
    return Adjusted(values, sheet.reasons(), sheet.unused)


def adjust_numbered(rows: pl.DataFrame, panel: Panel, overrides: Overrides) -> tuple[pl.DataFrame, list[Unused]]:
    """The same for rows that have `series`, a row of `Panel.series`, in place of their keys. Totals add these up."""
    made = adjust(
        panel.series.select(panel.config.data.keys)[rows["series"]].hstack(rows.drop("series")), panel, overrides
    )
    return rows.with_columns(*made.values), made.unused


class _Sheet:
    """The means while they are being adjusted."""

    def __init__(self, scopes: Scopes, own: Doubles) -> None:
        self.scopes, self.panel, self.own, self.mean = scopes, scopes.panel, own, own.copy()
        self.unused: list[Unused] = []
        self._fixed_by = np.zeros(len(own), np.int64)
        """By cell: the number, from 1, of the value that has set it."""
        self._fixed_counts = [0]
        self._overruled: set[Override] = set()
        self._reason = np.zeros(len(own), np.int64)
        self._reason_lists: dict[tuple[str, ...], int] = {(): 0}
        self._listed: list[tuple[str, ...]] = [()]

    def in_force(self, overrides: Overrides) -> dict[Override, int]:
        """Each with the number of its cells. A row that is wholly past is history, and is not reported."""
        scopes, counts, places = self.scopes, dict[Override, int](), dict[Override, str]()
        for row in overrides:
            first, stop = scopes.span(row)
            if stop <= self.panel.origin:
                continue
            if row in places:
                self._report(row, f"has no effect: it repeats {places[row]}, which counts once.")
            elif count := len(scopes.cells(row)):
                counts[row] = count
            elif first > scopes.last_tick and len(scopes.members(row)):
                self._report(row, "has no effect yet: it starts after the last period forecast.", waiting=True)
            else:
                self._report(row, f"has no effect: {scopes.why_none(row)}", row.value)
            places.setdefault(row, row.place)
        return counts

    def multiply(self, row: Override) -> None:
        cells = self.scopes.cells(row)
        self.mean[cells] = np.minimum(self.mean[cells] * (row.factor or 0), LARGEST_VALUE)

    def fix(self, row: Override) -> None:
        """Share what narrower values leave of its total, in proportion to the forecast so far."""
        cells = self.scopes.cells(row)
        free = cells[self._fixed_by[cells] == 0]
        total = (row.value or 0) * self.scopes.share_forecast(row, cells)
        left = total - self.mean[cells[self._fixed_by[cells] > 0]].sum()
        if not len(free):
            self._overruled.add(row)
            self._report(row, "has no effect: other values set all of its periods.", abs(left))
            return
        if left < -1e-9 * total:
            self._report(row, f"is not met: narrower values already come to {total - left:,.0f}.", -left)
        weights = self.mean[free] if self.mean[free].any() else np.ones(len(free))
        self.mean[free] = weights / weights.sum() * max(left, 0)
        self._fixed_by[free] = len(self._fixed_counts)
        self._fixed_counts.append(len(free))

    def give_reasons(self, rows: list[Override]) -> None:
        for row in (row for row in rows if row not in self._overruled):
            cells = self.scopes.cells(row)
            if row.factor is None:
                self._add_reason(cells, row.reason)
                continue
            # A factor on all that a value shares out changes none of the shares.
            values, inverse, counts = np.unique(self._fixed_by[cells], return_inverse=True, return_counts=True)
            cells = cells[(counts != [self._fixed_counts[value] for value in values])[inverse]]
            if not len(cells):
                self._report(row, "has no effect: a value sets all of its periods.")
            elif row.factor == 1:
                self._report(row, "has no effect: its factor is 1.", 0.0)
            elif not (self.own[cells].any() or self.mean[cells].any()):
                self._report(row, "has no effect: the model expects no sales there. Give a value instead.")
            else:
                self._add_reason(cells, row.reason)

    def cap_at_stock(self, rows: list[Override]) -> Doubles:
        """No series sells more than it has left, so its last periods give way. Returns each cell's ceiling."""
        panel, scopes, ceiling = self.panel, self.scopes, np.full(len(self.own), np.inf)
        if not (target := panel.config.data.stocked_target):
            return ceiling
        place, lost = panel.config.data.targets.index(target), np.zeros(len(self.own))
        series = np.unique(scopes.series[(self.mean > self.own) & (scopes.targets == place)])
        lengths = panel.row_from(series, panel.origin) - panel.offsets[series]
        sales = np.nan_to_num(panel.as_recorded(target, ranges(panel.offsets[series], lengths)))
        sold = np.bincount(np.repeat(np.arange(len(series)), lengths), sales, len(series))
        for number, left in zip(series, opening_stock(panel.series, panel.config)[series, place] - sold, strict=True):
            cells = scopes.rows_of(np.array([number]))
            cells = cells[scopes.targets[cells] == place]
            ceiling[cells] = left = max(left, self.own[cells].sum())
            wanted = self.mean[cells]
            self.mean[cells] = np.clip(left - (wanted.cumsum() - wanted), 0, wanted)
            lost[cells] = wanted - self.mean[cells]
        self._add_reason(np.flatnonzero((lost > 0) & (self._reason == 0)), _STOCK_USED)
        for row in (row for row in rows if lost.any() and row not in self._overruled):
            if (short := float(lost[scopes.cells(row)].sum())) >= 0.5:
                self._report(row, f"is not met: the stock is {short:,.0f} short of it.", short)
        return ceiling

    def reasons(self) -> pl.Series:
        texts = ["; ".join(reasons) or None for reasons in self._listed]
        return pl.Series(REASON, texts, pl.String).gather(self._reason)

    def _add_reason(self, cells: Ints, reason: str) -> None:
        before, inverse = np.unique(self._reason[cells], return_inverse=True)
        after = np.zeros_like(before)
        for place, number in enumerate(before):
            if (reasons := tuple(sorted({*self._listed[number], reason}))) not in self._reason_lists:
                self._reason_lists[reasons] = len(self._listed)
                self._listed.append(reasons)
            after[place] = self._reason_lists[reasons]
        self._reason[cells] = after[inverse]

    def _report(self, row: Override, cause: str, units: float | None = None, waiting: bool = False) -> None:
        series = self.scopes.members(row)
        self.unused.append(Unused(row, cause, waiting, units, int(series[0]) if len(series) == 1 else None))


def _moved(quantiles: pl.DataFrame, own: Doubles, mean: Doubles, ceiling: Doubles) -> dict[str, Doubles]:
    """They scale with the mean. Those of a forecast under one unit are mostly zero, and would stay so."""
    afresh = (own < 1) & (mean > 2 * own)
    ratio = np.divide(mean, own, out=np.ones(len(own)), where=~afresh & (own > 0))
    guess = mean[afresh]
    scale, moved = 1 + _GUESS_SPREAD**2 * guess, {}
    for column in quantiles:
        values = column.to_numpy() * ratio
        values[afresh] = np.nan_to_num(gammaincinv(guess / scale, float(column.name[1:]))) * scale
        moved[column.name] = np.where(mean == own, column.to_numpy(), np.minimum(values, ceiling))
    return moved
