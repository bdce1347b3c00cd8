"""The tensors that families read and the loss is taken on.

Sizes: B windows, L look-back periods, H forecast periods, C targets. Padding and unknown values are zero, and masks
tell them apart. Inputs, future prices and truth are separate, so a network cannot see the last two.
"""

from dataclasses import dataclass, make_dataclass, replace
from enum import Flag, auto
from functools import cache
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor


@dataclass(frozen=True)
class Variable:
    """One input variable: a number, a one-hot category, or a few columns that belong together."""

    name: str
    start: int
    stop: int
    channel: int | None = None
    """The target that it is specific to, such as that target's price. None if it is global."""
    indicator: bool = False
    """It marks events: a holiday, a promotion flag."""

    @property
    def columns(self) -> slice:
        return slice(self.start, self.stop)


def width(variables: tuple[Variable, ...]) -> int:
    """The number of columns that a group of variables fills."""
    return variables[-1].stop if variables else 0


@dataclass(frozen=True)
class Shape:
    """Everything that a family needs to know about the data in order to build its layers."""

    lookback: int
    horizon: int
    keys: tuple[str, ...]
    targets: tuple[str, ...]
    clusters: tuple[str, ...]
    known: tuple[Variable, ...]
    observed: tuple[Variable, ...]
    calendar: tuple[Variable, ...]
    categories: dict[str, int]
    """Static categories, keys among them, and how many codes each has. Code 0 is the unknown category."""
    static_numbers: tuple[str, ...]
    text: str | None
    """The column that `Batch.names` comes from."""
    seasonal: tuple[str, ...]
    summary: tuple[str, ...]
    season: int
    """Open periods in the shortest cycle: a day, a week or a year."""
    levels: int
    """The first `levels` outputs are the quantiles and the mean, in the units of `Batch.past_target`."""
    outputs: int
    """Outputs for each period and target. Those after `levels` drive the price response, and do well near zero."""

    @property
    def channels(self) -> int:
        return len(self.targets)

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "Shape":
        """The inverse of `dataclasses.asdict`, after a trip through JSON."""
        parts: dict[str, Any] = {
            name: tuple(value) if isinstance(value, list) else value for name, value in stored.items()
        }
        for group in ("known", "observed", "calendar"):
            parts[group] = tuple(Variable(**variable) for variable in stored[group])
        return cls(**parts)


class Reads(Flag):
    """The inputs that a network reads beside past sales and static columns. A `Batch` has no columns for the others."""

    SALES_ALONE = 0
    COVARIATES = auto()
    """Known and observed columns."""
    CALENDAR = auto()
    SHORTCUT = auto()
    """Seasonal values and the summary."""
    EVERYTHING = COVARIATES | CALENDAR | SHORTCUT

    @classmethod
    def with_shortcut(cls, shortcut: bool) -> "Reads":
        return cls.EVERYTHING if shortcut else cls.COVARIATES | cls.CALENDAR


@dataclass(frozen=True)
class Tensors:
    """A frozen group of tensors whose first axis is the window."""

    def _tensors(self) -> dict[str, Tensor]:
        return {name: value for name, value in vars(self).items() if isinstance(value, Tensor)}

    def to(self, device: torch.device | str) -> Self:
        return replace(self, **{name: tensor.to(device) for name, tensor in self._tensors().items()})

    def __getitem__(self, index: slice | Tensor) -> Self:
        return replace(self, **{name: tensor[index] for name, tensor in self._tensors().items()})

    def split(self, parts: int) -> list[Self]:
        """Equal runs of consecutive windows."""
        pieces = {name: tensor.tensor_split(parts) for name, tensor in self._tensors().items()}
        return [replace(self, **{name: each[part] for name, each in pieces.items()}) for part in range(parts)]

    @classmethod
    def concat(cls, parts: list[Self]) -> Self:
        names = parts[0]._tensors()
        return replace(parts[0], **{name: torch.cat([getattr(part, name) for part in parts]) for name in names})


@dataclass(frozen=True)
class Batch(Tensors):
    """What is known at the origin."""

    scale: Tensor
    """[B, C]: the recent level of sales, in the user's units."""
    past_target: Tensor
    """[B, L, C]: asinh(sales / scale)."""
    past_observed: Tensor
    """[B, L, C], bool: the target is known."""
    past_present: Tensor
    """[B, L], bool: false on the left padding."""
    observed: Tensor
    """[B, L, width(Shape.observed)]: columns known only afterwards."""
    observed_missing: Tensor
    """[B, L, len(Shape.observed)], bool."""
    known: Tensor
    """[B, L + H, width(Shape.known)]. Under a monotone price, future prices repeat the last past one."""
    known_missing: Tensor
    """[B, L + H, len(Shape.known)], bool."""
    calendar: Tensor
    """[B, L + H, width(Shape.calendar)]."""
    seasonal: Tensor
    """[B, H, C, len(Shape.seasonal)]: past sales at the same time of day, week and year, scaled as `past_target`."""
    seasonal_observed: Tensor
    """[B, H, C, len(Shape.seasonal)], bool."""
    summary: Tensor
    """[B, C, len(Shape.summary)]: the level against the cluster's, longer means, the stock left."""
    categories: Tensor
    """[B, len(Shape.categories)], long."""
    static_numbers: Tensor
    """[B, len(Shape.static_numbers)]."""
    baseline: Tensor
    """[B, H, C]: `Baseline.mean`. With no pooled demand model, C is 0."""
    price_weights: Tensor
    """[B, 1, C, W]: `Baseline.price_weights`, likewise."""
    count_shape: Tensor
    """[B, C]: `Baseline.shape`, likewise."""
    member: Tensor
    """[B], bool: false for an empty place in a group."""
    name_index: Tensor
    """[B], long: positions in `names`."""
    names: tuple[str, ...]
    """The distinct product names in the batch; empty text where there is none."""

    def __len__(self) -> int:
        return len(self.scale)

    def split(self, parts: int) -> list[Self]:
        """Each part keeps only its own names, since a network encodes all that it is given."""
        return [part._with_own_names() for part in super().split(parts)]

    def joined(self, more: Tensors) -> Self:
        """A batch that is also of the class of `more`, and has its fields."""
        kinds: tuple[type, type] = type(more), type(self)
        batch: Self = _of_both(*kinds)(**vars(self), **vars(more))
        return batch

    def _with_own_names(self) -> Self:
        used, index = np.unique(self.name_index.numpy(), return_inverse=True)
        return replace(self, names=tuple(self.names[place] for place in used), name_index=torch.from_numpy(index))


@cache
def _of_both(first: type, second: type) -> type:
    return make_dataclass(first.__name__ + second.__name__, [], bases=(first, second), frozen=True)


@dataclass(frozen=True)
class Baseline(Tensors):
    """What the pooled demand model expects."""

    mean: Tensor
    """[B, H, C]: demand at the reference price, in the user's units."""
    price_weights: Tensor
    """[B, 1, C, W]."""
    shape: Tensor
    """[B, C]: the negative binomial's."""


@dataclass(frozen=True)
class Prices(Tensors):
    """Prices as discount depth, log(reference / price), which is 0 for a target with no price."""

    depth: Tensor
    """[B, H, C]."""
    last_depth: Tensor
    """[B, C]: in the period before the window."""


@dataclass(frozen=True)
class Truth(Tensors):
    """What happened after the origin."""

    target: Tensor
    """[B, H, C], in the user's units."""
    usable: Tensor
    """[B, H, C], bool: known, inside the span, and in an interval that lies wholly in the window."""
    sold_out: Tensor
    """[B, H, C], bool: demand was at least `target`."""
    interval: Tensor
    """[B, H], long: numbers the intervals of each window from 0."""
    exposure: Tensor | None = None
    """[B, H, C]: the multiple of its demand that each period's sales stand for, where a pooled demand model has
    inferred when the stock ran out. Totals are then no lower bounds."""
