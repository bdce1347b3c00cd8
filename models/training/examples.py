"""What a training step learns from, and the supply of it."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from shelfcast.data.windows import Windows

from ..batch import Batch, Prices, Truth
from ..network import Network
from ..sampler import Sampler

_UNKNOWN_SHARE = 0.1
"""How often a static category is hidden, which trains the code that new stores and products get."""


@dataclass(frozen=True)
class Example:
    batch: Batch
    prices: Prices
    truth: Truth
    scale: Tensor
    weights: Tensor

    @classmethod
    def of(
        cls, network: Network, sampler: Sampler, windows: Windows, rng: np.random.Generator | None = None
    ) -> "Example":
        """With a generator, for training: some categories are hidden."""
        source = sampler.source
        batch = network.inputs(source, windows)
        if rng is not None:
            shown = torch.from_numpy(rng.random(batch.categories.shape) >= _UNKNOWN_SHARE)
            batch = replace(batch, categories=batch.categories * shown)
        truth = source.truth(windows, sampler.bounds)
        return cls(batch, source.prices(windows), truth, source.scale(windows), sampler.weights(windows))

    def to(self, device: torch.device) -> "Example":
        return Example(*(part.to(device) for part in vars(self).values()))


class Feed:
    def __init__(self, network: Network, sampler: Sampler, size: int, rng: np.random.Generator) -> None:
        self._network, self._sampler, self._size, self._rng = network, sampler, size, rng

    def __next__(self) -> Example:
        return Example.of(self._network, self._sampler, self._sampler.draw(self._size, self._rng), self._rng)
