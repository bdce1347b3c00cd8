"""Spending the time that a final fit has left on more seeds and look-backs, for as long as they help."""

from dataclasses import replace

import numpy as np

from shelfcast.data.panel.windows import Windows
from shelfcast.models.inputs.dataset import WindowDataset
from shelfcast.models.training.model import FitJob, Model

_SERIES_WATCHED = 128
_LEAST_MOVE = 0.005
"""Of the width of the forecasts' range. A copy that moves the average less cuts its loss by about a ten-thousandth."""


def add_copies(members: dict[str, Model], weights: dict[str, float], job: FitJob) -> None:
    """The next goes to the family whose last copy moved the ensemble most."""
    dataset = job.dataset
    series = np.flatnonzero(dataset.history.origins_in(job.span) * dataset.panel.live)
    if job.budget.steps or dataset.config.data.counts or not len(series):
        return
    series = series[:: 1 + len(series) // _SERIES_WATCHED]
    windows, moves = Windows(series, job.span.until[series]), dict.fromkeys(members, np.inf)
    while moves and job.budget.seconds:
        family = max(moves, key=lambda name: (weights[name] * moves[name], weights[name]))
        model = members[family]
        if not model.can_add_copy(job.budget.seconds):
            del moves[family]
            continue
        before = _quantiles(model, dataset, windows)
        model.add_copy(replace(job, name=family))
        width = (before[..., -1] - before[..., 0]).mean()
        moves[family] = float(np.abs(_quantiles(model, dataset, windows) - before).mean() / max(width, 1e-12))
        if moves[family] * weights[family] ** 0.5 < _LEAST_MOVE:
            del moves[family]


def _quantiles(model: Model, dataset: WindowDataset, windows: Windows) -> np.ndarray:
    return model.predict(dataset, windows).quantiles.numpy()
