"""The three kinds of series that sub-models read: the target's own, related products' and marketing features."""

from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn import functional

from shelfcast.models.inputs.batch import Batch, Shape, Tensors, width
from shelfcast.models.inputs.long_past.partners import Partners
from shelfcast.models.layers.levels import LEVEL_OF_SCALE

from .recall import RecallBatch

_USUAL_UNIT, _UNIT_PER_SPREAD, _SMALLEST_UNIT = 0.5, 5.0, 1e-3
_FEWEST_FOR_SPREAD = 6
_LARGEST_VALUE = 10.0


@dataclass(frozen=True)
class Units:
    """What each window's sales are measured from and in, each [B, 1, C].

    A series that barely moves gets a unit to match, so that neither its inputs nor its forecast lose precision.
    """

    mean: Tensor
    unit: Tensor

    @classmethod
    def of(cls, batch: Batch) -> "Units":
        sales, known = batch.past_target, batch.past_observed
        count = known.sum(dim=1, keepdim=True)
        mean = torch.where(count > 0, sales.sum(dim=1, keepdim=True) / count.clamp(min=1), LEVEL_OF_SCALE)
        spread = (((sales - mean) * known).square().sum(dim=1, keepdim=True) / count.clamp(min=1)).sqrt()
        measured = (count >= _FEWEST_FOR_SPREAD) & (mean > 0)
        unit = torch.where(measured, _UNIT_PER_SPREAD * spread, _USUAL_UNIT).clamp(_SMALLEST_UNIT, _USUAL_UNIT)
        return cls(mean, unit)

    def standard(self, sales: Tensor) -> Tensor:
        return ((sales - self.mean) / self.unit).clamp(-_LARGEST_VALUE, _LARGEST_VALUE)


@dataclass(frozen=True)
class Series(Tensors):
    """Over L + H periods, then any recalled ones. What is unknown is zero, as all sales are in the horizon."""

    sales: Tensor
    """[B, T, C], standardised."""
    known: Tensor
    """[B, T, C], bool."""
    related: Tensor
    """[B, T, related, C]: the rest of the group, most alike first."""
    marketing: Tensor
    """[B, T, marketing_width]. The horizon holds the plan."""

    @classmethod
    def of(cls, batch: Batch, units: Units, group_size: int, related: int) -> "Series":
        lookback, ahead = batch.past_target.shape[1], (0, 0, 0, batch.seasonal.shape[1])
        sales, known = functional.pad(batch.past_target, ahead), functional.pad(batch.past_observed, ahead)
        observed = functional.pad(batch.observed, ahead), functional.pad(batch.observed_missing, ahead)
        marketing = torch.cat([batch.known, batch.known_missing, batch.calendar, *observed], dim=-1)
        if isinstance(batch, RecallBatch):
            sales = torch.cat([sales, batch.recalled_target], dim=1)
            known = torch.cat([known, batch.recalled_observed], dim=1)
            marketing = torch.cat([marketing, batch.recalled_marketing], dim=1)
        sales = units.standard(sales) * known
        leaders = batch.partner_scores.sum(dim=1) if isinstance(batch, Partners) else None
        others = sales[most_alike(sales[:, :lookback], group_size, leaders)[:, :related]].transpose(1, 2)
        return cls(sales, known, functional.pad(others, (0, 0, 0, related - others.shape[2])), marketing)

    def read_by(self, related: bool, marketing: bool) -> Tensor:
        """[B, T, columns]: a sub-model's input."""
        parts = [self.sales, self.known] + [self.related.flatten(2)] * related + [self.marketing] * marketing
        return torch.cat(parts, dim=-1)


def marketing_width(shape: Shape) -> int:
    return sum(width(group) + len(group) for group in (shape.known, shape.observed)) + width(shape.calendar)


def most_alike(sales: Tensor, group_size: int, leaders: Tensor | None = None) -> Tensor:
    """[B, group_size - 1]: the other windows of each one's group, by falling correlation, with empty ones last.

    One network serves all groups, so a place among its inputs has to mean the same in each. Leaders, by their
    scores [B, group_size x C], come first.
    """
    grouped = functional.normalize(sales.flatten(1), dim=1).unflatten(0, (-1, group_size))
    likeness = (grouped @ grouped.mT).masked_fill(~grouped.any(dim=-1)[:, None], -2)
    if leaders is not None:
        likeness = likeness + leaders.view(*likeness.shape, -1).sum(dim=-1)
    likeness.diagonal(dim1=1, dim2=2).fill_(-3)
    places = likeness.argsort(dim=-1, descending=True, stable=True)[..., :-1]
    return (places + group_size * torch.arange(len(grouped), device=sales.device)[:, None, None]).flatten(0, 1)
