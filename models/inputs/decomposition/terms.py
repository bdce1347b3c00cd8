"""Known columns as terms of a regression."""

from dataclasses import dataclass

import numpy as np

from shelfcast.data.panel import Panel
from shelfcast.models.inputs.nan_math import Floats

from .table import Table

_MOST_LABELS, _LARGEST_Z = 8, 4


@dataclass(frozen=True)
class Term:
    column: str
    label: str | None = None
    centre: float = 0.0
    spread: float = 1.0

    def __call__(self, values: Floats, panel: Panel) -> Floats:
        """Zero where the column is unknown."""
        if self.label is not None:
            labels = panel.labels.get(self.column, [])
            return (values == (labels.index(self.label) if self.label in labels else -1)).astype(np.float32)
        return np.nan_to_num((values - self.centre) / self.spread).clip(-_LARGEST_Z, _LARGEST_Z)


def terms_of(table: Table, panel: Panel) -> list[Term]:
    """For each column that varies, prices aside. Each is zero at the column's usual value."""
    terms: list[Term] = []
    for name, values in table.known.items():
        recorded = values[table.exposure > 0]
        seen = recorded[~np.isnan(recorded)]
        if name in panel.config.data.price_columns or not len(seen):
            continue
        if name in panel.labels:
            counts = np.bincount(seen.astype(int))
            usual = int(len(recorded) - len(seen) < counts.max())
            codes = np.argsort(-counts, kind="stable")[usual:][:_MOST_LABELS]
            terms += [Term(name, panel.labels[name][code]) for code in codes if counts[code]]
            continue
        since = slice(int((~np.isnan(values)).any(axis=0).argmax()), None)
        mostly_blank = len(seen) < (table.exposure[:, since] > 0).sum() / 2
        blank_means_no = mostly_blank or (len(seen) < len(recorded) and np.isin(seen, (0, 1)).all())
        centre = 0.0 if blank_means_no else float(np.quantile(seen, 0.5, method="lower"))
        if len(unusual := seen[seen != centre] - centre):
            terms.append(Term(name, None, centre, float(np.sqrt(np.mean(unusual.astype(np.float64) ** 2)))))
    return terms


def design(table: Table, panel: Panel, terms: list[Term], target: str) -> Floats:
    """[series, column, period]: the terms, the price against the series' usual one, and the weekdays."""
    columns = [term(table.known[term.column], panel) for term in terms]
    if price := panel.config.data.prices.get(target):
        logs = np.log(table.known[price])
        usual = np.nansum(logs, axis=1, keepdims=True) / np.isfinite(logs).sum(axis=1, keepdims=True).clip(min=1)
        columns.append(2 * np.nan_to_num(usual - logs).clip(-1.5, 1.5))
    if table.days_each == 1:
        columns += [np.broadcast_to(table.edges[:-1] % 7 == day, table.sales.shape) for day in range(7)]
    empty = np.zeros((len(table.sales), 0, table.sales.shape[1]), np.float32)
    return np.stack(columns, axis=1, dtype=np.float32) if columns else empty
