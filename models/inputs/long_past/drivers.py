"""A window's long past in logs, and what the time of the week and the known columns did to it.

Sizes: B windows, C targets, T past periods, H future ones, F drivers. Time is the last axis of sales.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from shelfcast.data.time.timeline import Ints
from shelfcast.models.inputs.dataset import WindowDataset
from shelfcast.models.inputs.history import Cursor

_CYCLES = ("weekday", "time_of_day")
_LEAST_OFFSET, _HALF_A_UNIT = 0.05, 0.5
_LEAST_SALES = 0.02
_PERIODS_IN_A_LEVEL = 29
_PRIOR_VARIANCE, _FIRST_NOISE, _LEAST_NOISE = 1.0, 0.1, 1e-4
"""Of an effect on log sales, and of log sales about their fit."""


@dataclass(frozen=True)
class LongPast:
    sales: Tensor
    """[B, C, T]: ordinary sales over the window's scale; zero where unknown."""
    seen: Tensor
    """[B, C, T]: 1 where they are known."""
    offset: Tensor
    """[B, C, 1]: added before the log, so that a zero is no outlier."""
    drivers: Tensor
    """[B, T + H, F]: the time of the week in the first `cycles` columns, then known columns and listed events."""
    cycles: int
    held_prices: list[int]
    """The drivers that are prices which the price head applies, and so are the reference price in the future."""

    @classmethod
    def read(cls, dataset: WindowDataset, at: Cursor, periods: int) -> "LongPast":
        return cls.in_rows(dataset, at, dataset.history.rows_with_plan(at, periods), periods)

    @classmethod
    def in_rows(cls, dataset: WindowDataset, at: Cursor, rows: Ints, periods: int) -> "LongPast":
        """Of rows [B, T + H]. A price that a family may not see ahead is there the reference price."""
        scale = dataset.history.scale(at)[..., None]
        sales = torch.from_numpy(dataset.history.past(at, rows[:, :periods]).swapaxes(1, 2) / scale)
        cycles, events = _calendar_columns(dataset)
        slots = np.where(rows > 0, rows + (at.slot - at.row)[:, None], -1)
        slots[:, periods:] = np.minimum(
            at.slot[:, None] + np.arange(rows.shape[1] - periods), len(dataset.calendar) - 2
        )
        calendar = dataset.calendar[:, cycles + events].take(slots, axis=0)
        drivers = np.concatenate([calendar, _known_columns(dataset, at, rows, periods)], axis=-1)
        offset = torch.from_numpy(_LEAST_OFFSET + _HALF_A_UNIT / scale.clip(min=_HALF_A_UNIT))
        prices = (v for v in dataset.shape.known if v.channel is not None and v.name in dataset.known.hidden_ahead)
        held = [calendar.shape[-1] + v.start for v in prices]  # prices are the first of the known columns
        known, seen = sales.nan_to_num(0.0).clamp(min=0), (~sales.isnan()).float()
        return cls(known, seen, offset, torch.from_numpy(drivers), len(cycles), held)

    @cached_property
    def logs(self) -> Tensor:
        return (self.sales + self.offset).log() * self.seen

    @property
    def periods(self) -> int:
        return self.sales.shape[-1]

    def effects(self, half_life: float = float("inf")) -> "Effects":
        """A ridge regression of log sales on the drivers, both measured from their moving averages.

        So a level that wanders is not taken for an effect. A period counts for half after `half_life` more.
        """
        seen, periods = self.seen[..., None], self.periods
        columns = torch.cat(
            [self.drivers[:, None, :periods].expand(-1, seen.shape[1], -1, -1), self.logs[..., None]], -1
        )
        weights = seen * 0.5 ** (torch.arange(periods - 1, -1, -1)[:, None] / half_life)
        centred = _about_level(columns, seen) * weights.sqrt()
        products = (centred.mT @ centred).double()
        gram, moments, squares = products[..., :-1, :-1], products[..., :-1, -1:], products[..., -1:, -1:]
        identity, count = torch.eye(gram.shape[-1]), weights.sum(dim=2, keepdim=True)
        first = torch.linalg.solve(gram + identity * _FIRST_NOISE / _PRIOR_VARIANCE, moments)
        unexplained = squares - 2 * first.mT @ moments + first.mT @ gram @ first
        noise = ((unexplained + gram.shape[-1] * _FIRST_NOISE) / count.clamp(min=1)).clamp(min=_LEAST_NOISE)
        inverse = torch.linalg.inv(gram + identity * noise / _PRIOR_VARIANCE)
        return Effects((inverse @ moments)[..., 0].float(), (noise * inverse).float(), noise[..., 0].float())

    def explained(self, effects: "Effects", columns: slice = slice(None)) -> Tensor:
        """[B, C, T + H]: what some of the drivers add to log sales."""
        return effects.sizes[..., columns] @ self.drivers[..., columns].mT

    def about_level(self, values: Tensor) -> Tensor:
        """[B, C, T] less their moving average."""
        return _about_level(values[..., None], self.seen[..., None])[..., 0]

    def at_level(self, explained: Tensor, weights: Tensor) -> Tensor:
        """[B, C, N, H]: expected sales, with these effects, at the level of the past under each of N weights [N, T].

        The level is matched in units, since a mean of logs understates sparse sales.
        """
        periods, weights = self.periods, self.seen[:, :, None] * weights
        weights = weights / weights.sum(dim=-1, keepdim=True).clamp(min=1e-12)
        level = weights @ (self.logs - explained[..., :periods])[..., None]
        offset = self.offset[..., None]
        fitted = ((level + explained[:, :, None]).clamp(max=8).exp() - offset).maximum(0.1 * offset)
        sold, expected = weights @ self.sales[..., None], (weights * fitted[..., :periods]).sum(dim=-1, keepdim=True)
        return fitted[..., periods:] * (sold + _LEAST_SALES) / (expected + _LEAST_SALES)


@dataclass(frozen=True)
class Effects:
    sizes: Tensor
    """[B, C, F], on log sales."""
    covariance: Tensor
    """[B, C, F, F]. That of a driver which never moved is the prior's, 1."""
    noise: Tensor
    """[B, C, 1]: the variance of log sales about the fit."""


def smoothed(values: Tensor, seen: Tensor, rate: float) -> Tensor:
    """[..., T]: in each period, the exponentially weighted mean of the known values up to it; zero before the first."""
    weights = _decay(values.shape[-1], rate)
    return ((values * seen) @ weights) / (seen @ weights).clamp(min=1e-12)


@cache
def _decay(periods: int, rate: float) -> Tensor:
    age = torch.arange(periods) - torch.arange(periods)[:, None]
    weights = (1 - rate) ** age.clamp(min=0)
    return weights * ((age >= 0) & (weights > 1e-12))


def _about_level(values: Tensor, seen: Tensor) -> Tensor:
    """[..., T, F] less the moving average of those that are seen."""
    return values - _moving_sums(values * seen) / _moving_sums(seen).clamp(min=1)


def _moving_sums(values: Tensor) -> Tensor:
    """Along the last axis but one, centred."""
    half = _PERIODS_IN_A_LEVEL // 2
    running = functional.pad(values, (0, 0, half + 1, half)).cumsum(dim=-2)
    return running[..., _PERIODS_IN_A_LEVEL:, :] - running[..., :-_PERIODS_IN_A_LEVEL, :]


def _calendar_columns(dataset: WindowDataset) -> tuple[list[int], list[int]]:
    """Those that tell the time of the week, and those that mark the days of the user's events."""
    variables = dataset.shape.calendar
    cycles = [column for v in variables if v.name in _CYCLES for column in range(v.start, v.stop)]
    return cycles, [v.start for v in variables if v.name.startswith("event:")]


def _known_columns(dataset: WindowDataset, at: Cursor, rows: Ints, periods: int) -> np.ndarray:
    """Other columns that follow the price are left out: the price stands for them."""
    values, hidden = dataset.known(at, rows, periods)[0], dataset.known.hidden_ahead
    used = [v for v in dataset.shape.known if v.name in dataset.config.data.known or v.channel is not None]
    for variable in used:
        if variable.name in hidden:
            values[:, periods:, variable.columns] = 0
    kept = (v for v in used if v.name not in hidden or v.channel is not None)
    return values[..., [column for v in kept for column in range(v.start, v.stop)]]
