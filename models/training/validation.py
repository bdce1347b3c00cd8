"""A network's loss on the newest training periods, which early stopping and the comparison with a rival go by."""

from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from shelfcast.data.panel.windows import Span, Windows
from shelfcast.models.inputs.dataset import WindowDataset
from shelfcast.models.inputs.groups import Groups
from shelfcast.models.layers.levels import starting_levels
from shelfcast.models.layers.network import Network, NetworkOptions

from .batches import whole_batches
from .examples import Example
from .objective import objective
from .sampler import Sampler

_BATCH, _BATCHES = 128, 12
_GROUPED_BATCHES, _FORKED_BATCHES = 8, 3
_MOST_WINDOWS = 5000


class Validation:
    """Losses are shares of a flat forecast's on the same windows. They compare only where the windows are the same."""

    def __init__(self, network: Network, dataset: WindowDataset, span: Span, groups: Groups | None) -> None:
        self._network, self._dataset, self._span, self._groups = network, dataset, span, groups
        self.sampler = Sampler(dataset, span, groups)

    def own_loss(self) -> float:
        """On windows that the network answers cheaply: whole groups, or few if it is forked."""
        return self._loss([self._network(example.batch) for example in self._own], self._own)

    def common_loss(self) -> float | None:
        """On the same windows for every network, whatever its batches, groups and forks.

        None if their groups are so many that answering would take longer than a cut would save.
        """
        if not self._groups and self._network.forks == 1:
            return self.own_loss()
        sampler = Sampler(self._dataset, self._span)
        draws, plain = _draws(sampler, _BATCHES), Network(self._dataset.shape, NetworkOptions())
        batches, index = whole_batches(Windows.concat(draws), self._groups)
        if sum(map(len, batches)) > _MOST_WINDOWS:
            return None
        inputs = (self._network.inputs(self._dataset, part).to(self._device) for part in batches)
        outputs = torch.cat([self._network(batch) for batch in inputs])[index].split([len(each) for each in draws])
        return self._loss(list(outputs), [Example.of(plain, sampler, windows).to(self._device) for windows in draws])

    @property
    def _device(self) -> torch.device:
        return next(self._network.parameters()).device

    @cached_property
    def _own(self) -> list[Example]:
        most = _FORKED_BATCHES if self._network.forks > 1 else _GROUPED_BATCHES if self._groups else _BATCHES
        draws = _draws(self.sampler, most)
        return [Example.of(self._network, self.sampler, windows).to(self._device) for windows in draws]

    def _loss(self, outputs: list[Tensor], examples: list[Example]) -> float:
        flat = starting_levels(self._dataset.shape).to(self._device)
        loss = flat_loss = 0.0
        for raw, example in zip(outputs, examples, strict=True):
            loss += float(objective(raw, example, self._dataset))
            flat_loss += float(objective(flat.expand(*example.truth.target.shape, -1), example, self._dataset))
        return loss / max(flat_loss, 1e-9)


def _draws(sampler: Sampler, most: int) -> list[Windows]:
    rng, batches = np.random.default_rng(0), max(1, min(most, 4 * len(sampler) // _BATCH))
    return [sampler.draw(_BATCH, rng, training=False) for _ in range(batches)]
