"""Fetches the periods that prior knowledge points to, which may lie far before the look-back."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from shelfcast.config import Config
from shelfcast.data.panel.windows import Windows
from shelfcast.data.time.timeline import Ints
from shelfcast.models.inputs.batch import Batch, Shape, Variable
from shelfcast.models.inputs.dataset import WindowDataset
from shelfcast.models.inputs.history import Cursor
from shelfcast.models.inputs.preprocessor import Preprocessor

from .last_time import last_slots, ticks_back
from .options import SLSTPKNetOptions

AROUND = 3
"""A recalled period comes with the one before and the one after it."""


@dataclass(frozen=True)
class RecallBatch(Batch):
    """R recalled periods: the horizon a season ago, with one more at each end; then three around each promotion."""

    recalled_target: Tensor
    """[B, R, C], scaled as `past_target`."""
    recalled_observed: Tensor
    """[B, R, C], bool."""
    recalled_marketing: Tensor
    """[B, R, columns]: `known`, `known_missing`, `calendar`, `observed` and `observed_missing`."""
    recalled_distance: Tensor
    """[B, R]: open periods from the origin."""


def promotions(shape: Shape) -> list[Variable]:
    """The fixed dates that the calendar knows: public holidays, and each of the user's events."""
    return [variable for variable in shape.calendar if variable.name.startswith(("holiday", "event:"))]


def with_recall(batch: Batch, dataset: WindowDataset, windows: Windows, options: SLSTPKNetOptions) -> RecallBatch:
    at = dataset.history.locate(windows)
    stretches = [_season_slots(dataset, at, options.season or _usual_season(dataset.config, dataset.preprocessor))]
    if not options.by_name:
        stretches += [_promotion_slots(dataset, at, event, options.short_term) for event in promotions(dataset.shape)]
    elif promotions(dataset.shape):
        stretches.append(_named_slots(dataset, at))
    slots = np.concatenate(stretches, axis=1)
    distance = slots - at.slot[:, None]
    rows = at.row[:, None] + distance
    rows *= (slots >= 0) & (rows >= at.start[:, None]) & (rows < at.known[:, None])
    sales = torch.from_numpy(dataset.history.past(at, rows))
    marketing = [
        *dataset.known(at, rows, rows.shape[1]),
        dataset.calendar.take(np.where(rows > 0, slots, -1), axis=0),
        *dataset.observed(at, rows, rows.shape[1]),
    ]
    return RecallBatch(
        **vars(batch),
        recalled_target=(sales / batch.scale[:, None]).nan_to_num(0.0).asinh(),
        recalled_observed=~sales.isnan(),
        recalled_marketing=torch.from_numpy(
            np.concatenate(marketing, axis=-1, dtype=np.float32) * (rows > 0)[..., None]
        ),
        recalled_distance=torch.from_numpy(distance * (rows > 0)),
    )


def ticks_recalled(shape: Shape, config: Config, preprocessor: Preprocessor, options: SLSTPKNetOptions) -> int:
    """How far before an origin `with_recall` reads."""
    events = ticks_back(config) if options.by_name else config.period.per_year
    return 1 + max(options.season or _usual_season(config, preprocessor), events * bool(promotions(shape)))


def _usual_season(config: Config, preprocessor: Preprocessor) -> int:
    period = config.period
    yearly = preprocessor.years and not period.sub_daily
    return period.per_year if yearly else max(period.cycles, default=period.per_year)


def _season_slots(dataset: WindowDataset, at: Cursor, season: int) -> Ints:
    """[B, H + 2]; negative where the shop was closed. A horizon longer than the season goes round it again."""
    ticks = dataset.ticks(at)
    back = ticks - ((ticks - ticks[:, :1]) // season + 1) * season
    stretch = np.concatenate([back[:, :1] - 1, back, back[:, -1:] + 1], axis=1)
    return dataset.panel.timeline.slot_at(dataset.panel.schedule[at.series, None], stretch)


def _named_slots(dataset: WindowDataset, at: Cursor) -> Ints:
    """[B, 3]: around the last time of the horizon's first event that has one; negative if none has."""
    slots = last_slots(dataset, at)
    first = np.take_along_axis(slots, (slots >= 0).argmax(axis=1, keepdims=True), axis=1)
    return np.where(first >= 0, first + np.arange(-1, 2), -1)


def _promotion_slots(dataset: WindowDataset, at: Cursor, event: Variable, short_term: int) -> Ints:
    """[B, 3]: around the event's latest period before the short term; negative if that is over a year ago."""
    ticks = dataset.panel.timeline.ticks
    marked = np.append(-1, np.flatnonzero(dataset.calendar[:-1, event.start] > 0))
    latest = marked[np.maximum(np.searchsorted(marked, at.slot - short_term) - 1, 0)]
    recent = (latest >= 0) & (dataset.ticks(at)[:, 0] - ticks[latest] <= dataset.config.period.per_year)
    return np.where(recent[:, None], latest[:, None] + np.arange(-1, 2), -1)
