"""The terms of a product's log sales: its size, weekday, launch, season and response to each known column."""

import numpy as np
import torch
from torch import Tensor

from shelfcast.data.panel.windows import Windows
from shelfcast.data.time.timeline import Ints
from shelfcast.models.inputs.batch import Batch, Shape, Variable
from shelfcast.models.inputs.covariates import PRICE_GAIN
from shelfcast.models.inputs.dataset import WindowDataset

SIZE = 0
_CYCLES = ("weekday", "time_of_day")
_HARMONICS = 2
_LAUNCH_SPANS = (0.25, 1.0)
"""The look-backs over which the two terms of a launch fade to nothing."""
_DAYS_IN_A_YEAR = 365.25
PRICE_UNIT = 0.3
"""A price's term is its log ratio to the reference in this unit, so its coefficient is as large as a flag's."""


class Terms:
    """In order: the size, known columns, cycles, launch and season, and the usual price against the cluster's.

    The last multiplies nothing. It is predicted from the name as the coefficients are.
    """

    def __init__(self, shape: Shape) -> None:
        self._shape, self._cycles = shape, [variable for variable in shape.calendar if variable.name in _CYCLES]
        widths = [1, *(v.stop - v.start for v in (*shape.known, *self._cycles)), len(_LAUNCH_SPANS), 2 * _HARMONICS, 1]
        self.groups = [group for group, width in enumerate(widths) for _ in range(width)]
        """Each term's variable."""
        self.season = slice(-1 - 2 * _HARMONICS, -1)
        self.usual_price = len(self) - 1
        self.prices = {v.channel: 1 + v.start for v in shape.known if v.channel is not None}
        """By target: the term of its own price."""

    def __len__(self) -> int:
        return len(self.groups)

    def __call__(self, dataset: WindowDataset, windows: Windows, batch: Batch) -> Tensor:
        """[B, L + H, terms]. Where the price head will apply the price, the future is at the reference price."""
        lookback, ones = batch.past_present.shape[1], torch.ones(*batch.known.shape[:2], 1)
        known = [self._known(dataset, batch.known[..., v.columns], v, lookback) for v in self._shape.known]
        cycles = [batch.calendar[..., v.columns] - (v.name == "weekday") / 7 for v in self._cycles]
        slots = dataset.history.locate(windows).slot[:, None] + np.arange(-lookback, self._shape.horizon)
        starts = dataset.panel.clock.starts(dataset.panel.timeline.ticks.take(slots, mode="clip"))
        years = torch.from_numpy(starts.astype("datetime64[D]").astype(np.float32)) / _DAYS_IN_A_YEAR
        angles = 2 * torch.pi * years[..., None] * torch.arange(1, _HARMONICS + 1)
        fading = 1 / torch.arange(1, _HARMONICS + 1)
        season = [fading * angles.sin(), fading * angles.cos()]
        return torch.cat([ones, *known, *cycles, self._launch(dataset, windows, slots), *season, 0 * ones], dim=-1)

    def _launch(self, dataset: WindowDataset, windows: Windows, slots: Ints) -> Tensor:
        """By a series' true age, also where training hides its history. One that starts with the data is old."""
        panel, first = dataset.panel, dataset.panel.first_slot[windows.series]
        late = first > panel.timeline.slot_from(panel.schedule[windows.series], panel.timeline.first_tick)
        ages = np.where(late[:, None], (slots - first[:, None]).clip(min=0), np.inf) / self._shape.lookback
        return torch.from_numpy((1 - ages[..., None] / _LAUNCH_SPANS).clip(min=0) ** 2).float()

    @staticmethod
    def _known(dataset: WindowDataset, values: Tensor, variable: Variable, lookback: int) -> Tensor:
        hidden = variable.name in dataset.known.hidden_ahead
        if variable.channel is None:
            return values * (not hidden)
        ratio = values.sinh() / (PRICE_GAIN * PRICE_UNIT)
        ratio[:, lookback:] *= not hidden
        return ratio
