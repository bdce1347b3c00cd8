"""What a price plan looks like to the price head. Each feature rises, or stays, as the period's own price falls.

So does it as the whole plan's prices fall together. Without spikes a period depends on its own price alone. With them
it also depends on earlier prices, as it must: a later cut leaves more of its spike for later periods.

| name | feature |
|---|---|
| `band:LOW:HIGH` | the part of the discount depth between two depths, so that its weight is the elasticity there |
| `spike:DECAY` | the depth of each new lowest price, fading by a factor in each period |
| `spike:DECAY:MOST` | the same, counting each cut up to a depth, as a share of that |
| `cuts` | the number of such reductions so far |
| `displacement` | for the other targets: minus the depth by which the stocked target is cheaper |
| `displacement:LOW:HIGH` | the part of that between two depths |
| `switching:SCALE` | for the other targets: from 0 to 1 as that depth passes a scale. See `price_head.demand_at` |
"""

from collections.abc import Callable, Sequence
from functools import cached_property

import torch
from torch import Tensor

from shelfcast.config import Config

from .batch import Prices
from .catalogue import DEPTH_RANGE, look_up

DISPLACEMENT, SWITCHING = "displacement", "switching"
MOST_SWITCHING = 2.0
"""Of buyers who would switch, for each that a target has. It is then left with a thirtieth."""
_SMALLEST_FULL_CUT = 0.05


class PriceFeatures:
    """Bands come first, and switching last. A model whose prices are inputs to its network has no feature."""

    def __init__(self, names: Sequence[str], config: Config) -> None:
        data = config.data
        self.names, self.kinds = tuple(names), [name.partition(":")[0] for name in names]
        self.numbers, self.bands = [[*map(float, name.split(":")[1:])] for name in names], self.kinds.count("band")
        self.log_linear = len(names) - self.kinds.count(SWITCHING)
        """How many features come before those of switching."""
        self.stocked = data.targets.index(data.stocked_target) if data.stocked_target else 0
        self._parts = [(look_up(_KINDS, kind), own) for kind, own in zip(self.kinds, self.numbers, strict=True)]

    def __len__(self) -> int:
        return len(self.names)

    def __call__(self, prices: Prices) -> Tensor:
        """[..., H, C, len(names)]."""
        if not self.names:
            return prices.depth[..., None][..., :0]
        path = _Path(prices, self.stocked)
        return torch.stack([kind(path, *numbers) for kind, numbers in self._parts]).movedim(0, -1)

    def weighted(self, prices: Prices, weights: Tensor) -> tuple[Tensor, Tensor]:
        """The weighted sums [..., H, C] of the log-linear features and of the others, with none kept or wasted."""
        path, sums = _Path(prices, self.stocked), (torch.zeros_like(prices.depth), torch.zeros_like(prices.depth))
        for place, (kind, numbers) in enumerate(self._parts):
            if (own := weights[..., place]).any():
                along_time = own.expand(*own.shape[:-2], *prices.depth.shape[-2:]).contiguous()
                sums[place >= self.log_linear].addcmul_(kind(path, *numbers), along_time)
        return sums


def discount_depth(prices: Tensor, reference: Tensor) -> Tensor:
    return (reference / prices).log().nan_to_num(0.0)


class _Path:
    def __init__(self, prices: Prices, stocked: int) -> None:
        self._prices, self._stocked, self._depth = prices, stocked, prices.depth.clamp(*DEPTH_RANGE)

    @cached_property
    def _cuts(self) -> Tensor:
        depth = self._prices.depth
        before = self._prices.last_depth[..., None, :].expand_as(depth[..., :1, :])
        return torch.cat([before, depth], dim=-2).cummax(dim=-2).values.diff(dim=-2)

    def band(self, low: float, high: float) -> Tensor:
        return self._depth.clamp(low, high) - max(low, 0.0)

    def spike(self, decay: float, most: float | None = None) -> Tensor:
        cuts = self._cuts if most is None else (self._cuts / most).clamp(max=1)
        periods = torch.arange(self._depth.shape[-2], device=self._depth.device)
        return torch.einsum("ts,...sc->...tc", (decay ** (periods[:, None] - periods).clamp(0, 200)).tril(), cuts)

    def cuts(self) -> Tensor:
        return (self._cuts / _SMALLEST_FULL_CUT).clamp(max=1).cumsum(dim=-2)

    def displacement(self, low: float = 0.0, high: float | None = None) -> Tensor:
        return low - (self._depth[..., self._stocked, None] - self._depth).clamp(low, high)

    def switching(self, scale: float) -> Tensor:
        return -(self.displacement() / scale).expm1()


_KINDS: dict[str, Callable[..., Tensor]] = {
    "band": _Path.band,
    "spike": _Path.spike,
    "cuts": _Path.cuts,
    DISPLACEMENT: _Path.displacement,
    SWITCHING: _Path.switching,
}
