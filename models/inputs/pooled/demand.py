"""What a pooled model says of a panel: the demand in its windows, and when its series ran out of stock."""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from shelfcast.bounded import cuts
from shelfcast.data.panel import Panel
from shelfcast.data.time.timeline import Ints
from shelfcast.models.inputs.batch import Baseline
from shelfcast.models.inputs.price_features import PriceFeatures

from .axes import Cells, Doubles
from .design import Coefficients
from .likelihood import Evidence
from .model import PooledModel
from .rates import Rates
from .records import Records
from .regression import Regression, responses_in
from .scans import on_shelf, situations
from .windows import PooledWindows

_ROWS_AT_ONCE = 300_000


@dataclass(frozen=True)
class _Past:
    """By row of the panel, for the series that are `done`. The others take no memory, as they are never touched."""

    done: NDArray[np.bool_]
    shape: NDArray[np.float32]
    rate: NDArray[np.float32]
    """[row, C]: the gamma posterior of the series' luck once the row's interval has ended."""
    exposure: NDArray[np.float32]


class PooledDemand:
    def __init__(self, model: PooledModel, panel: Panel, features: PriceFeatures) -> None:
        self.model, self._panel, self._features = model, panel, features
        self._layout = Coefficients(model.terms, model.levels, panel)

    def with_plan(self, panel: Panel) -> "PooledDemand":
        """For the same rows with another future. What it has inferred of the past is shared."""
        other = copy(self)
        other._panel, other._past = panel, self._past
        return other

    def baseline(self, series: Ints, slot: Ints, known: Ints, horizon: int) -> Baseline:
        """For windows from these slots, whose series' totals are known before the rows `known`."""
        past = self._past_of(series)
        return self._windows(series, slot, known, horizon).baseline(
            self.model, past.shape[known - 1], past.rate[known - 1]
        )

    def drawn_baselines(self, series: Ints, slot: Ints, known: Ints, horizon: int) -> Iterator[Baseline]:
        """The same by each of the model's draws, for a few distinct series. Each infers their luck anew."""
        windows, regression = self._windows(series, slot, known, horizon), self._regression(series)
        records = regression.records
        chances = self._chances(records)
        unknown = self._panel.offsets[series + 1] - known
        last = records.interval[np.cumsum(np.diff(self._panel.offsets)[series]) - unknown - 1]
        stocked = self._settled(regression, chances)[2]
        for model in self.model.draws():
            rates = regression.rates(model.coefficients, model.weights, stocked)
            evidence = regression.evidence(rates, model.dispersion, chances)
            yield windows.baseline(model, evidence.shape.numpy()[last], evidence.rate.numpy()[last])

    def exposure(self, series: Ints, rows: Ints) -> NDArray[np.float32]:
        """[..., C], for rows of these series: the demand that their sales stand for, as a multiple of that with stock.

        As a sell-out grows likely it falls for the stocked target, and rises for those that it displaced.
        """
        return self._past_of(series).exposure[rows]

    def _windows(self, series: Ints, slot: Ints, known: Ints, horizon: int) -> PooledWindows:
        cells = Cells(self._panel, series, slot)
        return PooledWindows(cells, known > self._panel.offsets[series], horizon, self._layout, self._features)

    def _regression(self, series: Ints) -> Regression:
        records = Records(self._panel, series, self._panel.offsets[series + 1])
        responses = responses_in(records, self._features)
        return Regression(records, self._layout, responses, self.model.centre, self.model.packs)

    def _chances(self, records: Records) -> Doubles:
        return self.model.scans.record_chances(records, situations(records, self.model.packs))

    def _settled(self, regression: Regression, chances: Doubles) -> tuple[Rates, Evidence, Doubles]:
        """With the share of each period that had stock. It and luck depend on each other, so they take two turns."""
        model, stocked = self.model, regression.records.in_stock
        for _ in range(2):
            rates = regression.rates(model.coefficients, model.weights, stocked)
            evidence = regression.evidence(rates, model.dispersion, chances)
            regression.relative_luck = evidence.relative_luck
            stocked = on_shelf(regression.records, evidence.runs_out, chances)
        return rates, evidence, stocked

    @cached_property
    def _past(self) -> _Past:
        size = len(self._panel.values), len(self.model.weights)
        return _Past(np.diff(self._panel.offsets) == 0, *(np.zeros(size, dtype=np.float32) for _ in range(3)))

    def _past_of(self, series: Ints) -> _Past:
        past, panel = self._past, self._panel
        new = np.unique(series[~past.done[series]])
        for part in np.split(new, cuts(np.diff(panel.offsets)[new], _ROWS_AT_ONCE)[1:-1]) if len(new) else ():
            regression = self._regression(part)
            records = regression.records
            rates, evidence, stocked = self._settled(regression, self._chances(records))
            rates.recovered[records.stocked] = stocked
            past.exposure[records.rows] = rates.recovered.T
            past.shape[records.rows] = evidence.shape.numpy()[records.interval]
            past.rate[records.rows] = evidence.rate.numpy()[records.interval]
            past.done[part] = True
        return past
