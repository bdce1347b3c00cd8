"""What the known and observed columns hold in training."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from shelfcast.config.frequency import WEEK
from shelfcast.data.panel import Panel
from shelfcast.data.panel.windows import Span

_MOST_LABELS, _LATELY_WEEKS = 32, 13


@dataclass(frozen=True)
class Seen:
    lowest: float
    highest: float
    gaps: int
    beyond_flag: bool
    """It has a value other than 0 and 1."""
    counts: NDArray[np.int64]
    """Of each label, for a text column."""

    @classmethod
    def of(cls, values: NDArray[np.float32], labels: int) -> "Seen":
        known = values[~np.isnan(values)]
        counts = np.bincount(known.astype(int), minlength=labels) if labels else np.zeros(0, np.int64)
        extremes = float(known.min(initial=np.inf)), float(known.max(initial=-np.inf))
        return cls(*extremes, len(values) - len(known), bool(((known != 0) & (known != 1)).any()), counts)

    def commonest(self, labels: list[str]) -> list[str]:
        return [labels[code] for code in np.argsort(-self.counts, kind="stable")[:_MOST_LABELS] if self.counts[code]]

    def usual(self, labels: list[str]) -> str | None:
        return labels[self.counts.argmax()] if self.counts.max(initial=0) > self.gaps else None

    def __add__(self, other: "Seen") -> "Seen":
        extremes = min(self.lowest, other.lowest), max(self.highest, other.highest)
        return Seen(
            *extremes, self.gaps + other.gaps, self.beyond_flag or other.beyond_flag, self.counts + other.counts
        )


def survey_columns(panel: Panel, span: Span) -> dict[str, Seen]:
    seen: dict[str, Seen] = {}
    for block in panel.blocks(*span.row_range(panel)):
        for name, values in list(zip(panel.columns, block.columns, strict=True))[len(panel.config.data.targets) :]:
            here = Seen.of(values, len(panel.labels.get(name, ())))
            seen[name] = seen[name] + here if name in seen else here
    return seen


def survey_learnable(panel: Panel, span: Span, whole: dict[str, Seen]) -> dict[str, Seen]:
    """What a family could learn from, of the columns for which `Effects` can cover the rest."""
    earlier = survey_columns(panel, _without_newest(panel, span))
    return {name: earlier.get(name, seen) if _has_terms(name, seen, panel) else seen for name, seen in whole.items()}


def _without_newest(panel: Panel, span: Span) -> Span:
    """Less the periods that validate a fit, and as many again: a column that began in those is all but untrained."""
    first, stop = int(span.since.min()), int(span.until.max())
    newest = min((stop - first) // 4, max(_LATELY_WEEKS * WEEK // panel.config.period.minutes, 1))
    return Span(span.since, np.clip(stop - newest, span.since, span.until))


def _has_terms(name: str, seen: Seen, panel: Panel) -> bool:
    """Whether `Effects` could stand in for a column."""
    data = panel.config.data
    plain = name in panel.labels or not (seen.gaps and seen.beyond_flag)
    return name in data.known and name not in (*data.price_columns, *data.follows_price) and plain
