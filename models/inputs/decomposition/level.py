"""A level that follows trends and lasting steps, but no peak of under six weeks; and the noise around it."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import uniform_filter1d

from shelfcast.data.time.timeline import Ints
from shelfcast.models.inputs.nan_math import Floats

_WEEKS_IN_A_MEDIAN, _FEWEST_IN_A_MEDIAN = 13, 7
_LEAST_EXPOSURE = 0.15
"""Of a series' mean: a week with less, as when the shop was shut, says nothing of the level."""
_LENGTHS = (1, 7, 28)
_CLIPPED_AT = 3.0
_RARE_IN_A_YEAR = 2
"""Peaks that come more often, such as unmarked promotions, are noise: some would fall on an event by chance."""


def running_level(sales: Floats, exposure: Floats, days_each: float) -> Floats:
    """[series, period]: sales for each unit of exposure. It is a running median of weeks, plus their mean remainder."""
    together = max(1, round(7 / days_each))
    firsts = np.arange(sales.shape[1] % together, sales.shape[1], together)
    firsts = np.append(0, firsts[1:])
    sold, exposed = (np.add.reduceat(values, firsts, axis=1) for values in (sales, exposure))
    mean = sold.sum(axis=1, keepdims=True) / exposed.sum(axis=1, keepdims=True).clip(min=1e-12)
    used = exposed > _LEAST_EXPOSURE * exposed.sum(axis=1, keepdims=True) / _count(exposed > 0)
    rate = np.where(used, sold / exposed.clip(min=1e-12), np.nan)
    width = max(_FEWEST_IN_A_MEDIAN, round(_WEEKS_IN_A_MEDIAN * 7 / (together * days_each)) | 1)
    median = _running_median(rate, width)
    median = np.where(np.isnan(median), mean, median)

    size = np.sqrt(median + 0.1 * mean + 1e-12)
    jumps = np.diff(rate, axis=1) / np.maximum(size[:, 1:], size[:, :-1])
    limit = 2 * np.sqrt(robust_mean_square(jumps))
    remainder = np.nan_to_num((rate - median) / size).clip(-limit, limit)
    near, count = (uniform_filter1d(each.astype(np.float32), width, mode="constant") for each in (remainder, used))
    level = median + size * near / count.clip(min=1e-3)
    return np.repeat(level.astype(np.float32), np.diff(firsts, append=sales.shape[1]), axis=1)


@dataclass(frozen=True)
class Noise:
    """Variance over mean, for sums of several lengths: it is larger for long ones where errors persist."""

    by_length: Floats
    """[length, series]."""

    @classmethod
    def of(cls, sales: Floats, expected: Floats, days_each: float) -> "Noise":
        least = 1e-4 * sales.sum(axis=1) / _count(expected > 0)[:, 0] + 1e-9
        found, rare = [], round(_RARE_IN_A_YEAR * max(1, sales.shape[1] * days_each / 365))
        for days in _LENGTHS:
            firsts = np.arange(0, sales.shape[1], max(1, round(days / days_each)))
            sold, due = (np.add.reduceat(values, firsts, axis=1) for values in (sales, expected))
            used = due > _LEAST_EXPOSURE * due.sum(axis=1, keepdims=True) / _count(due > 0)
            errors = np.where(used, (sold - due) / np.sqrt(np.maximum(due, (sold + due) / 2) + 1e-12), np.nan)
            # The level has followed some of the errors, which shrinks them more than it does their steps.
            square = np.maximum(robust_mean_square(errors, rare), robust_mean_square(np.diff(errors, axis=1)) / 2)
            found.append(np.maximum(square[:, 0], least))
        return cls(np.maximum.accumulate(found).astype(np.float32))

    @property
    def of_a_period(self) -> Floats:
        return np.asarray(self.by_length[0])

    def over(self, days: Ints | float) -> Floats:
        """[..., series]."""
        shares = [np.interp(np.log(days), np.log(_LENGTHS), unit) for unit in np.eye(len(_LENGTHS))]
        return np.asarray(np.stack(shares, axis=-1, dtype=np.float32) @ self.by_length)


def robust_mean_square(errors: Floats, rare: int | None = None) -> Floats:
    """[series, 1], over the known errors, with the far ones drawn in: all of them, or at most the `rare` farthest."""
    count, sizes = _count(~np.isnan(errors)), np.nan_to_num(np.abs(errors))
    square = (1.25 * sizes.sum(axis=1, keepdims=True) / count) ** 2
    for _ in range(2):
        square = np.minimum(sizes**2, _CLIPPED_AT**2 * square).sum(axis=1, keepdims=True) / count
    if rare and rare < sizes.shape[1]:
        limit = np.maximum(np.partition(sizes, -rare - 1, axis=1)[:, -rare - 1, None] ** 2, _CLIPPED_AT**2 * square)
        square = np.minimum(sizes**2, limit).sum(axis=1, keepdims=True) / count
    return np.asarray(square, dtype=np.float32)


def _running_median(values: Floats, width: int) -> Floats:
    """Of the known values. Near either end the window stops moving, so that it stays as wide."""
    width = min(width, values.shape[1])
    ordered = np.sort(sliding_window_view(values, width, axis=1), axis=-1)
    known = (~np.isnan(ordered)).sum(axis=-1, keepdims=True)
    middle = np.take_along_axis(ordered, np.concatenate([(known - 1).clip(min=0), known], axis=-1) // 2, axis=-1)
    return np.pad(middle.mean(axis=-1), ((0, 0), (width // 2, (width - 1) // 2)), mode="edge")


def _count(marked: np.ndarray) -> Floats:
    return np.asarray(marked.sum(axis=1, keepdims=True, dtype=np.float32).clip(min=1))
