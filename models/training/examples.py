"""What a training step learns from, and the supply of it."""

from collections import deque
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from shelfcast.data.panel.windows import Windows
from shelfcast.models.inputs.batch import Batch, Truth
from shelfcast.models.layers.network import Network

from .sampler import Sampler

_UNKNOWN_SHARE = 0.1
"""How often a static category is hidden, which trains the code that new stores and products get."""
_UNKNOWN_KEY_AT_LAUNCH = 0.5
"""The same for a key of a window whose history is hidden. Most series without sales have a key that is new."""
_PERIODS_AT_ONCE = 1 << 17
"""About how many periods of windows are gathered in one go."""


@dataclass(frozen=True)
class Example:
    batch: Batch
    price_features: Tensor
    """[B, H, C, W]: see `PriceFeatures`."""
    truth: Truth
    weights: Tensor
    elasticity_bounds: Tensor

    @classmethod
    def of(
        cls, network: Network, sampler: Sampler, windows: Windows, rng: np.random.Generator | None = None
    ) -> "Example":
        """With a generator, for training: some categories are hidden."""
        dataset = sampler.dataset
        batch = network.inputs(dataset, windows)
        if rng is not None:
            chances = np.full(batch.categories.shape, _UNKNOWN_SHARE)
            if windows.cold is not None:
                keys = np.isin(list(dataset.shape.categories), dataset.shape.keys)
                chances[windows.cold[:, None] & keys] = _UNKNOWN_KEY_AT_LAUNCH
            shown = torch.from_numpy(rng.random(chances.shape) >= chances)
            batch = replace(batch, categories=batch.categories * shown)
        truth = dataset.truth(windows, sampler.bounds, ordinary=True)
        features = dataset.price_features(dataset.prices(windows))
        return cls(batch, features, truth, sampler.weights(windows), dataset.elasticity_bounds(windows))

    def split(self, parts: int) -> "list[Example]":
        features, weights = self.price_features.tensor_split(parts), self.weights.tensor_split(parts)
        bounds = self.elasticity_bounds.tensor_split(parts)
        return list(map(Example, self.batch.split(parts), features, self.truth.split(parts), weights, bounds))

    def to(self, device: torch.device) -> "Example":
        if device == self.weights.device:
            return self
        return Example(*(part.to(device) for part in vars(self).values()))


class ExampleLoader:
    """An example for each training step.

    Those of several steps are made in one go, since a gather for a few windows costs nearly as much as one for many.
    Their number doubles up to a limit, so that a short training makes few that it does not use.
    """

    def __init__(self, network: Network, sampler: Sampler, size: int, rng: np.random.Generator) -> None:
        self._network, self._sampler, self._rng = network, sampler, rng
        together, shape = sampler.groups.size if sampler.groups else sampler.forks, sampler.dataset.shape
        self._size = max(network.fewest_groups if sampler.groups else 1, size // together) * together
        periods = self._size * (shape.lookback // sampler.forks + shape.horizon + network.long_past)
        self._steps, self._most_steps = 1, max(1, _PERIODS_AT_ONCE // periods)
        self._ready: deque[Example] = deque()

    @property
    def in_hand(self) -> int:
        """The examples that are made and not yet used."""
        return len(self._ready)

    def __next__(self) -> Example:
        if not self._ready:
            windows = self._sampler.draw(self._steps * self._size, self._rng, cold_share=self._network.cold_share)
            self._ready.extend(Example.of(self._network, self._sampler, windows, self._rng).split(self._steps))
            self._steps = min(2 * self._steps, self._most_steps)
        return self._ready.popleft()
