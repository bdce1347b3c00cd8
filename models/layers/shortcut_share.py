"""How much of a network's forecast comes from the shortcut, and how much from the rest of it."""

from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

from shelfcast.models.inputs.batch import Batch

from .levels import raise_levels
from .network import Explanation, Network
from .shortcut import Shortcut

SHARE_OF_FORECAST = "share of the forecast"


def shortcut_share(network: Network, batch: Batch) -> dict[str, Explanation]:
    """How far each part moves a window's forecast from the batch's average one, as shares. Empty with no shortcut.

    The network is run again with the shortcut held at its average, so it does not matter how the two are combined.
    """
    shortcuts = [module for module in network.modules() if isinstance(module, Shortcut)]
    if not shortcuts:
        return {}

    def level() -> Tensor:
        levels = network(batch)[..., : network.shape.levels].mean(dim=-1)
        return levels - levels[batch.member].mean(dim=(0, 1))

    def held(_: nn.Module, args: tuple[Any, ...], kwargs: dict[str, Any], outputs: Tensor) -> Tensor:
        centre = torch.as_tensor(args[1] if len(args) > 1 else kwargs.get("centre", 0.0)).expand(outputs.shape[:-1])
        average = raise_levels(outputs, centre, network.shape).flatten(0, -3).mean(dim=0)
        return raise_levels(average.expand_as(outputs), -centre, network.shape)

    whole = level()
    hooks = [shortcut.register_forward_hook(held, with_kwargs=True) for shortcut in shortcuts]
    try:
        rest = level()
    finally:
        for hook in hooks:
            hook.remove()
    moves = torch.stack([whole - rest, rest], dim=-1).abs().mean(dim=(1, 2))
    return {SHARE_OF_FORECAST: Explanation(functional.normalize(moves, p=1), ("the shortcut", "the rest"))}
