"""The inputs that change with time, as the two selection networks read them."""

import torch
from torch import Tensor

from shelfcast.models.inputs.batch import Batch, Shape, Variable

from .selection import Input


class TemporalInputs:
    """Sales and observed columns are past inputs only. Known columns and the calendar are both past and future."""

    def __init__(self, shape: Shape, seasonal: bool, learned_calendar: bool) -> None:
        self.shape, self._seasonal = shape, seasonal and bool(shape.seasonal)
        both = _described(shape.known) + [Input(v.name, v.stop - v.start, not learned_calendar) for v in shape.calendar]
        self.past = [*both, *_described(shape.observed), *(Input(name, 2) for name in shape.targets)]
        self.future = [*both, *[Input("seasonal sales", 2 * shape.channels * len(shape.seasonal))] * self._seasonal]
        self.future = self.future or [Input("bias", 1, repeats=True)]

    def __call__(self, batch: Batch) -> tuple[list[Tensor], list[Tensor]]:
        """Each of `past` as [B, L, its width], and each of `future` as [B, H, its width]."""
        shape = self.shape
        both = _flagged(batch.known, batch.known_missing, shape.known)
        both += [batch.calendar[..., variable.columns] for variable in shape.calendar]
        past = [values[:, : shape.lookback] for values in both]
        past += _flagged(batch.observed, batch.observed_missing, shape.observed)
        past += torch.stack([_centred(batch.past_target, batch.past_observed), ~batch.past_observed], -1).unbind(2)
        future = [values[:, shape.lookback :] for values in both]
        if self._seasonal:
            seasonal = [_centred(batch.seasonal, batch.seasonal_observed), ~batch.seasonal_observed]
            future.append(torch.cat(seasonal, dim=-1).flatten(2))
        return past, future or [batch.scale.new_ones(len(batch), shape.horizon, 1)]


def _described(variables: tuple[Variable, ...]) -> list[Input]:
    return [Input(v.name, v.stop - v.start + 1, repeats=v.indicator) for v in variables]


def _flagged(values: Tensor, missing: Tensor, variables: tuple[Variable, ...]) -> list[Tensor]:
    return [torch.cat([values[..., v.columns], missing[..., place, None]], -1) for place, v in enumerate(variables)]


def _centred(sales: Tensor, observed: Tensor) -> Tensor:
    """Scaled sales lie around 0.8, with a spread near a half."""
    return 2 * (sales - 0.8) * observed
