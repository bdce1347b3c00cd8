"""Draws training windows, and weighs them so that the loss estimates the weighted quantile loss."""

import numpy as np
import torch
from numpy.random import Generator
from numpy.typing import NDArray
from torch import Tensor

from shelfcast.data.panel.windows import ABSENT, Span, Windows
from shelfcast.models.inputs.dataset import WindowDataset
from shelfcast.models.inputs.groups import Groups
from shelfcast.models.layers.network import COLD_SHARE

_SIZE_POWER = 0.6
"""Errors count in units, so large series matter most. They are drawn more often, and weighed less, by this power."""
_RECENCY = 0.7
"""Below 1, newer origins are drawn more often."""
_COLD_WEIGHT = 0.15
_INTERVALS_IN_A_WINDOW = 8


class Sampler:
    def __init__(self, dataset: WindowDataset, span: Span, groups: Groups | None = None, forks: int = 1) -> None:
        self.dataset, self.groups, self.forks = dataset, groups, forks
        panel, history = dataset.panel, dataset.history
        data = dataset.config.data
        self._hides_histories = not (data.counts and (data.expires or dataset.pooled))
        """Counts that expire all start with none. A pooled demand model forecasts a new series by itself."""
        self.bounds = span.row_range(panel)
        self._origins = _origins(dataset, span)
        self._first, self._stop = (self._origins.searchsorted(rows.astype(np.int32)) for rows in self.bounds)
        counts = self._stop - self._first
        self._count = int(counts.sum())
        self.series = np.flatnonzero(counts)
        """Those that have something to learn from."""
        if not len(self):
            return
        means = np.nan_to_num(history.mean_within(*self.bounds))
        by_channel = np.maximum(counts @ means / counts.sum(), 1e-9)
        channel_weight = np.sqrt(by_channel.mean() / by_channel).clip(max=3)
        size = means @ channel_weight + 0.02 * (by_channel @ channel_weight)
        if dataset.config.data.counts:
            self._appeal = np.ones_like(size)
            self._unit = np.full(len(by_channel), 1 / _INTERVALS_IN_A_WINDOW / len(by_channel))
        else:
            self._appeal = size**_SIZE_POWER
            self._unit = channel_weight * (counts @ self._appeal) / (counts @ size) / dataset.shape.horizon
        self._chances = np.cumsum(counts * self._appeal)

    def __len__(self) -> int:
        """How many origins there are to draw from."""
        return self._count

    def draw(self, count: int, rng: Generator, training: bool = True, cold_share: float = COLD_SHARE) -> Windows:
        """About `count` windows: whole groups, or in training whole runs of forks."""
        panel, forks = self.dataset.panel, self.forks if training else 1
        count = max(1, count // (self.groups.size if self.groups else forks))
        series = np.searchsorted(self._chances, rng.random(count) * self._chances[-1], side="right")
        first, stop = self._first[series], self._stop[series]
        row = self._origins[first + ((stop - first) * rng.random(count) ** _RECENCY).astype(np.int64)].astype(np.int64)
        if forks > 1:
            latest = np.minimum(row - rng.integers(forks, size=count), self.bounds[1][series] - forks // 2)
            row = (np.maximum(latest, self.bounds[0][series])[:, None] + np.arange(forks)).ravel()
            series = np.repeat(series, forks)
        windows = Windows(series, panel.tick_of(series, row))
        if self.groups:
            windows = self.groups.whole(windows)
        if training and self._hides_histories:
            return _with_launches(windows, forks, cold_share, rng)
        return windows

    def weights(self, windows: Windows) -> Tensor:
        """[B, C]: what undoes the uneven draw. Windows with no history, whose errors are large, count for less."""
        appeal = self._appeal[windows.series] * (windows.series != ABSENT)
        if self.groups:
            appeal = np.repeat(appeal.reshape(-1, self.groups.size).mean(axis=1), self.groups.size)
        weights = self._unit / appeal[:, None]
        if not self.dataset.config.data.counts:
            history = self.dataset.history
            weights = np.where(history.count(history.locate(windows)) > 0, weights, _COLD_WEIGHT * weights)
        return torch.from_numpy(weights.astype(np.float32))


def _with_launches(windows: Windows, forks: int, share: float, rng: Generator) -> Windows:
    """Hide some histories: a group's members each by its own chance, and a run's up to its first origin."""
    runs = len(windows) // forks
    cold = np.repeat(rng.random(runs) < share, forks)
    return Windows(windows.series, windows.tick, cold, age=np.tile(np.arange(forks), runs))


def _origins(dataset: WindowDataset, span: Span) -> NDArray[np.int32]:
    """The rows to draw from. Few of them have no year-ago sales, where many in the span do.

    From those a model learns a yearly peak by its date, and later adds it to the same peak in the year-ago sales.
    """
    history = dataset.history
    if not dataset.preprocessor.years or dataset.config.data.expires:
        return history.prefix_sums.origins
    second_year = dataset.panel.timeline.first_tick + dataset.config.period.per_year - dataset.shape.horizon // 2
    later = history.origins_in(Span(np.maximum(span.since, second_year), span.until)).sum()
    if later <= 0.25 * history.origins_in(span).sum():
        return history.prefix_sums.origins
    return history.prefix_sums.thinned_origins(second_year)


def split_for_validation(dataset: WindowDataset, span: Span) -> tuple[Span, Span]:
    """The span without its newest periods, and those periods."""
    ticks = dataset.panel.timeline.open_ticks()
    ticks = ticks[(ticks >= span.since.min()) & (ticks < span.until.max())]
    held = max(1, min(len(ticks) // 8, 8 * dataset.shape.horizon))
    cut = np.clip(ticks[-held], span.since, span.until)
    return Span(span.since, cut), Span(cut, span.until)
