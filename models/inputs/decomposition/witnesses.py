"""The few sums and series on which event windows are tried."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from shelfcast.data.time.timeline import Ints
from shelfcast.models.inputs.nan_math import Floats

from .decompose import Decomposition
from .table import Table

_HIGH_THOUGH_SOLD_OUT = 1.5
_WITNESS_YEARS = 240
TOTAL, HALVES = 0, slice(1, 3)


@dataclass(frozen=True)
class Witnesses:
    """The total, two halves of the series, and then the groups and single series that have the sharpest peaks."""

    table: Table
    singles: NDArray[np.bool_]

    @classmethod
    def of(cls, ordinary: Decomposition, groupings: list[Ints]) -> "Witnesses":
        table, count = ordinary.table, len(ordinary.level)
        weight = 1 / np.sqrt(table.mean.clip(min=1e-9))
        sales, expected = ordinary.sales * weight, ordinary.expected * weight
        if table.sold_out is not None:  # only a high one shows anything
            telling = ~table.sold_out | (sales > _HIGH_THOUGH_SOLD_OUT * expected)
            sales, expected = sales * telling, expected * telling
        half = np.argsort(np.argsort(table.mean[:, 0], kind="stable")) % 2
        wholes = np.stack([np.ones(count, bool), half == 0, half == (count > 1)]).astype(np.float32)
        members = [group == code for group in groupings for code in np.flatnonzero(np.bincount(group) > 1)]
        groups = np.array(members, np.float32).reshape(-1, count)
        most = max(8, round(_WITNESS_YEARS * 365 / max(365, table.edges[-1] - table.edges[0])) // 2)
        parts = [(wholes @ sales, wholes @ expected)]
        for sold, due in ((groups @ sales, groups @ expected), (sales, expected)):
            chosen = np.argsort(-_peakiness(sold, due, table), kind="stable")[:most]
            parts.append((sold[chosen], due[chosen]))
        sold, due = (np.concatenate(each) for each in zip(*parts, strict=True))
        return cls(Table(table.edges, sold, due, {}), np.arange(len(sold)) >= len(sold) - len(parts[-1][0]))

    @property
    def design(self) -> Floats:
        """The weekdays, since those of the series were fitted with the events still in."""
        weekdays = self.table.edges[:-1] % 7 == np.arange(7 * (self.table.days_each == 1))[:, None]
        return np.broadcast_to(weekdays, (len(self.singles), *weekdays.shape)).astype(np.float32)


def _peakiness(sales: Floats, expected: Floats, table: Table) -> Floats:
    """How far the highest period of a middling year stands out."""
    errors = np.abs(np.sqrt(sales) - np.sqrt(expected))
    years = np.array_split(errors, max(1, round((table.edges[-1] - table.edges[0]) / 365)), axis=1)
    highest = np.quantile([year.max(axis=1) for year in years], 0.5, axis=0, method="lower")
    return np.asarray(highest * (expected > 0).sum(axis=1) / (errors.sum(axis=1) + 1e-9))
