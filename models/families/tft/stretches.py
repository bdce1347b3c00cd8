"""A sample of the training periods, for what the TFT works out in closed form."""

from dataclasses import replace

import numpy as np
import torch

from shelfcast.bounded import ranges
from shelfcast.data.panel.windows import Span, Windows
from shelfcast.data.time.timeline import Ints
from shelfcast.models.inputs.batch import Batch, Reads, width
from shelfcast.models.inputs.dataset import WindowDataset

_PERIODS = 28
_MOST_STRETCHES, _MOST_VALUES = 8000, 20_000_000


def sample_stretches(dataset: WindowDataset, span: Span, series: Ints, groups: Ints) -> tuple[Windows, Batch]:
    """Windows whose look-backs tile these series within the span. If there are too many, each group keeps as many."""
    panel, shape, origins = dataset.panel, dataset.shape, dataset.history.prefix_sums.origins
    starts, stops = (rows[series] for rows in span.row_range(panel))
    first, stop = (origins.searchsorted(rows.astype(np.int32)) for rows in (starts, stops))
    counts = -((first - stop) // _PERIODS)
    owner = np.repeat(np.arange(len(series)), counts)
    ends = origins[stop[owner] - 1 - _PERIODS * ranges(np.zeros_like(counts), counts)].astype(np.int64) + 1

    order = np.lexsort((np.random.default_rng(0).random(len(owner)), groups[owner]))
    rank = np.arange(len(order)) - groups[owner[order]].searchsorted(groups[owner[order]])
    values = (_PERIODS + shape.horizon) * (1 + width(shape.known) + width(shape.observed) + width(shape.calendar))
    kept = order[rank.argsort(kind="stable")[: min(_MOST_STRETCHES, _MOST_VALUES // values)]]
    owner, ends = owner[kept], ends[kept]

    windows = Windows(series[owner], panel.tick_of(series[owner], ends))
    batch = dataset.inputs(windows, _PERIODS, Reads.COVARIATES | Reads.CALENDAR)
    inside = torch.from_numpy(ends[:, None] + np.arange(-_PERIODS, 0) >= starts[owner, None])
    return windows, replace(batch, past_observed=batch.past_observed & inside[..., None])
