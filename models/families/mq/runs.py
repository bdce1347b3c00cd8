"""Forking sequences: one sequence for each run of consecutive origins of a series.

Sizes: R runs of F origins each, over P past periods, of which the last F each precede one of the origins. A period's
inputs are the same from whichever later origin it is seen, so the origins of a run can share them. That rules out the
window's scale and reference price: each period is measured against those that held when it ended.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import torch
from torch import Tensor

from shelfcast.data.panel.windows import Windows
from shelfcast.models.inputs.batch import Batch, Reads, Shape, width
from shelfcast.models.inputs.covariates import PRICE_GAIN
from shelfcast.models.inputs.dataset import WindowDataset
from shelfcast.models.inputs.history import Cursor
from shelfcast.models.inputs.price_features import discount_depth
from shelfcast.models.layers.levels import LEVEL_OF_SCALE


@dataclass(frozen=True)
class ForkedBatch(Batch):
    """The inherited fields hold a row for each origin, with one period of look-back."""

    history: Tensor
    """[R, P, history_width]: sales and all else that is known only once a period is over."""
    present: Tensor
    """[R, P], bool: false on the padding."""
    events: Tensor
    """[R, P + H, events_width]: what is known ahead about the series. Hidden prices are not part of it."""
    dates: Tensor
    """[distinct, margin + P + H + margin, dates_width]: the calendar, once for runs that share it."""
    event_codes: Tensor
    """[distinct, margin + P + H + margin], long: see `NamedEvents.code`."""
    dates_index: Tensor
    """[R], long: positions in `dates`."""

    @property
    def forks(self) -> int:
        return len(self) // len(self.history)

    def split(self, parts: int) -> list[Self]:
        """Each part keeps only the calendars of its own runs."""
        return [part._with_dates_from(self) for part in super().split(parts)]

    def _with_dates_from(self, whole: Self) -> Self:
        used, index = self.dates_index.unique(return_inverse=True)
        return replace(self, dates=whole.dates[used], event_codes=whole.event_codes[used], dates_index=index)


def history_width(shape: Shape) -> int:
    return 4 * shape.channels + width(shape.observed) + len(shape.observed) + len(_unpriced(shape))


def events_width(shape: Shape) -> int:
    return width(shape.known) + len(shape.known) + 1


def dates_width(shape: Shape) -> int:
    return width(shape.calendar) + 1


def read_runs(
    dataset: WindowDataset, windows: Windows, reads: Reads, forks: int, context: int, margin: int
) -> ForkedBatch:
    """Runs of `forks` windows each, with `context` periods before the first origin."""
    last, past, horizon = windows[forks - 1 :: forks], context + forks - 1, dataset.shape.horizon
    at = dataset.history.locate(last)
    origins, whole = dataset.inputs(windows, 1, reads), dataset.inputs(last, past, Reads.COVARIATES)
    after = _after_each_period(dataset, at, past)
    depth = _discounts(dataset, after).unflatten(0, (len(last), -1))
    scale = dataset.history.scale(after).reshape(len(last), past + horizon, -1)[:, :past]
    # Gaps stay zeros, since hiding one would tell the earlier origins that it ends.
    rows = at.rows(-past, 0)
    sales = torch.from_numpy(dataset.history.with_gaps(rows * (rows < at.known[:, None])) / scale)
    seen = ~sales.isnan()
    level = torch.from_numpy(np.log(scale / dataset.history.cluster_level[at.series, None]).astype(np.float32))
    history = [
        torch.where(seen, sales.asinh() - LEVEL_OF_SCALE, 0),
        seen,
        level / 2,
        depth[:, :past],
        whole.observed,
        whole.observed_missing,
        whole.known[:, :past, _unpriced(dataset.shape)],
    ]
    on_sale = torch.from_numpy(at.row[:, None] + np.arange(-past, horizon) >= at.start[:, None])[..., None]
    dates, event_codes, dates_index = _dates(dataset, at, -past - margin, horizon + margin)
    return ForkedBatch(
        **vars(origins),
        history=torch.cat(history, dim=-1) * whole.past_present[..., None],
        present=whole.past_present,
        events=torch.cat([_seen_ahead(dataset, whole, origins, depth), on_sale], dim=-1) * on_sale,
        dates=dates,
        event_codes=event_codes,
        dates_index=dates_index,
    )


def _after_each_period(dataset: WindowDataset, at: Cursor, past: int) -> Cursor:
    """[R * (P + H)]: the origin that follows each period of each run. What the run hides stays hidden."""
    slots = at.slot[:, None] + np.arange(1 - past, dataset.shape.horizon + 1)
    ticks = dataset.panel.timeline.ticks.take(slots, mode="clip")
    after = dataset.history.locate(Windows(np.repeat(at.series, slots.shape[1]), ticks.ravel()))
    start = np.repeat(at.start, slots.shape[1])
    return replace(after, start=start, known=np.maximum(after.known, start))


def _discounts(dataset: WindowDataset, after: Cursor) -> Tensor:
    """[N, C]: the discount in the period before each origin."""
    prices, reference = map(torch.from_numpy, dataset.price_paths(after, -1, 0, planned=True))
    return (PRICE_GAIN * discount_depth(prices[:, 0], reference)).asinh()


def _seen_ahead(dataset: WindowDataset, whole: Batch, origins: Batch, depth: Tensor) -> Tensor:
    """[R, P + H, columns and flags]: the known columns, less those that a monotone price hides from the future."""
    shape, config = dataset.shape, dataset.config
    known, missing = whole.known.clone(), whole.known_missing.clone()
    forks, past = len(origins) // len(whole), whole.past_present.shape[1]
    # The last origin sees padding after a series has ended, which would tell the earlier ones when it does.
    for run, own in ((known, origins.known), (missing, origins.known_missing)):
        run[:, past - forks + 1 : past + 1] = own[:, 1].unflatten(0, (len(whole), forks))
    for place, variable in enumerate(shape.known):
        if config.train.monotone_price and (variable.channel is not None or variable.name in config.data.follows_price):
            known[..., variable.columns], missing[..., place] = 0, False
        elif variable.channel is not None:
            known[..., variable.start] = depth[..., variable.channel]
    return torch.cat([known, missing], dim=-1)


def _unpriced(shape: Shape) -> list[int]:
    """The known columns other than the targets' prices."""
    return [column for v in shape.known if v.channel is None for column in range(v.start, v.stop)]


def _dates(dataset: WindowDataset, at: Cursor, first: int, stop: int) -> tuple[Tensor, ...]:
    """The calendar around each distinct origin, with a 1 where it is known; its events' codes; each run's place."""
    timeline = dataset.panel.timeline
    origins, example, index = np.unique(at.slot, return_index=True, return_inverse=True)
    schedule = dataset.panel.schedule[at.series[example], None]
    slots = origins[:, None] + np.arange(first, stop)
    ends = timeline.first_tick, timeline.first_tick + timeline.is_open.shape[1]
    inside = (slots >= timeline.slot_from(schedule, ends[0])) & (slots < timeline.slot_from(schedule, ends[1]))
    dates = np.concatenate([dataset.calendar.take(np.where(inside, slots, -1), axis=0), inside[..., None]], axis=-1)
    codes = dataset.named_events.code_at(timeline.ticks.take(slots, mode="clip")) * inside
    return tuple(map(torch.from_numpy, (dates, codes, index)))
