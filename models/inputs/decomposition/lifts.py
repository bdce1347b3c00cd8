"""How much each series sells in an event window, against what it otherwise would."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln, softmax

from shelfcast.data.time.events import Event
from shelfcast.data.time.timeline import Ints
from shelfcast.models.inputs.nan_math import Doubles, Floats

from .event_windows import EventWindow
from .table import Table

_SHAPES = np.array([3000.0, 100.0, 8.0])
"""Of gamma priors around a group's lift: the series are all but the same, alike, or loosely related."""
_UNRELATED = ((1.0, 1.0), (30.0, 0.3), (3000.0, 0.3))
"""Lifts and shapes of the priors for a series that goes its own way."""
_DOUBT_OF_ONE_OCCURRENCE, _BEYOND_THE_OTHERS, _FEWEST_TO_COMPARE = 2.0, 2.0, 4
_LONGER_THAN_AN_ORDER = 4
_EM_ROUNDS = 12
_LIFT_OF_AN_EVENT_LINE = 30.0
VAST_LIFT, _FEWEST_FOR_A_VAST_LIFT = 15.0, 3.0
"""Such a lift is a series' own affair, and says nothing of the others."""
_LEAST_FACTOR = 1e-3


@dataclass(frozen=True)
class Occurrences:
    """A window, in a table."""

    periods: Ints
    shares: Floats
    """[occurrence, period]."""
    days: float
    listed: bool

    @classmethod
    def of(cls, window: EventWindow, event: Event, table: Table) -> "Occurrences":
        shares = window.shares(event, table.edges[:-1], table.edges[1:])
        periods = np.flatnonzero(shares.any(axis=0))
        return cls(periods, shares[shares.any(axis=1)][:, periods], window.stop - window.first, event.listed)

    def factor(self, lift: Floats) -> Floats:
        """[series, period]."""
        return np.asarray(1 + self.shares.sum(axis=0).clip(max=1) * (lift[:, None] - 1), np.float32).clip(_LEAST_FACTOR)

    def evidence(self, sales: Floats, expected: Floats, dispersion: Floats) -> tuple[Doubles, Doubles]:
        """Sales and expected sales in the window, for each series, in units that make them Poisson counts.

        Occurrences that disagree, as when one holds a bulk order, count for less. Both arguments are [series, period].
        """
        due = expected.astype(np.float64) @ (self.shares**2).T + 1e-12
        sold = due + (sales - expected) @ self.shares.T
        all_due, all_sold = due.sum(axis=1), sold.sum(axis=1).clip(min=0)
        seen = due > 0.05 * due.max(axis=1, keepdims=True)
        count, lift = seen.sum(axis=1), (all_sold / all_due)[:, None]
        squares = (seen * (sold - lift * due) ** 2 / due).sum(axis=1) / np.maximum(count - 1, 1)
        middling = np.sort(np.where(seen, sold / due, np.inf), axis=1)[np.arange(len(due)), (count - 1) // 2]
        between = squares / middling.clip(1, None)
        dispersion = np.where(count > 1, np.maximum(between, dispersion), _DOUBT_OF_ONE_OCCURRENCE * dispersion)
        all_due, all_sold = all_due / dispersion, all_sold / dispersion
        if len(sure := np.sort(lift[all_sold + all_due > 5, 0])) >= _FEWEST_TO_COMPARE:
            may_be_alone = len(self.periods) >= _LONGER_THAN_AN_ORDER or (self.listed and sure[-2] < _BEYOND_THE_OTHERS)
            freak = (count == 1) & (lift[:, 0] > _BEYOND_THE_OTHERS * max(sure[-2], 1)) & (not may_be_alone)
            all_sold, all_due = np.where(freak, 0, all_sold), np.where(freak, 1e-12, all_due)
        return all_sold, all_due


def pooled_lifts(sold: Doubles, due: Doubles, groupings: list[Ints]) -> Floats:
    """Each series' posterior mean, under a mixture of priors: no effect, its groups' lifts, or a lift of its own.

    The mixture is learnt from all the series. So a slow seller takes its group's lift where the others do, and an
    event that moves a few products leaves the rest alone.
    """
    vast = (sold > _FEWEST_FOR_A_VAST_LIFT) & (sold > VAST_LIFT * due)
    vast |= (sold > 1) & (sold > _LIFT_OF_AN_EVENT_LINE * due)  # its one peak is all its noise, so it counts little
    pull = np.minimum(1, 30 / (due + sold + 1e-9)) ** 0.5 * ~vast
    overall = ((pull * sold).sum() + 1e-3) / ((pull * due).sum() + 1e-3)
    centres = [np.full(len(due), overall)]
    for group in groupings:
        others = [np.bincount(group, pull * values)[group] - pull * values for values in (sold, due)]
        centres.append((others[0].clip(min=0) + 5 * overall) / (others[1].clip(min=0) + 5))
    priors = [(centre, shape) for centre in centres for shape in _SHAPES]
    priors += [(np.full(len(due), lift), shape) for lift, shape in ((1.0, _SHAPES[0]), *_UNRELATED)]
    shape = np.array([shape for _, shape in priors])[:, None]
    rate = shape / np.stack([centre for centre, _ in priors]).clip(min=1e-4)
    logs = gammaln(sold + shape) - gammaln(shape) - shape * np.log1p(due / rate) - sold * np.log(due + rate)
    logs[-2:, ~vast] = -np.inf  # their means are so high that the least belief in them would show
    likelihood, weights = softmax(logs, axis=0), np.ones((len(priors), 1))
    for _ in range(_EM_ROUNDS):
        belief = weights * likelihood
        belief /= belief.sum(axis=0)
        weights = belief.sum(axis=1, keepdims=True) + 0.05
    return np.asarray((belief * (sold + shape) / (due + rate)).sum(axis=0), dtype=np.float32)
