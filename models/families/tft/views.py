"""The selection weights as shares among the variables that could tell the network anything.

A variable that is hidden or constant still takes a weight, but serves as a bias.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn import functional

from shelfcast.models.layers.network import Explanation

_NO_INPUT = "bias"


@dataclass(frozen=True)
class Selected:
    names: tuple[str, ...]
    inputs: list[Tensor]
    """Each [B, T, its width]."""
    weights: Tensor
    """[B, T, variables]."""


def static_weights(static: Selected) -> Explanation:
    """One window alone cannot show what is constant."""
    varies = [len(each) == 1 or not torch.allclose(each, each[:1], atol=1e-6) for each in static.inputs]
    return _shares(static.weights[:, 0], static.names, varies)


def past_weights(past: Selected, present: Tensor) -> Explanation:
    """A window with no past is given the others' weights, so that it does not move their mean."""
    varies = [bool((each[present] != each[present][:1]).any()) for each in past.inputs]
    view = _shares((past.weights * present[..., None]).sum(dim=1), past.names, varies)
    others = functional.normalize(view.values.sum(dim=0), p=1, dim=0)
    return Explanation(torch.where(present.any(dim=1, keepdim=True), view.values, others), view.labels)


def future_weights(future: Selected, past: Selected, hidden: Sequence[str]) -> Explanation:
    """A horizon of one period is compared with the period before it."""
    last = {name: each[:, -1:] for name, each in zip(past.names, past.inputs, strict=True)}
    varies = [
        bool((each != (each[:, :1] if each.shape[1] > 1 else last.get(name, 0))).any() or (each != each[:1]).any())
        for name, each in zip(future.names, future.inputs, strict=True)
    ]
    return _shares(future.weights.mean(dim=1), future.names, varies, hidden)


def _shares(weights: Tensor, names: tuple[str, ...], varies: list[bool], hidden: Sequence[str] = ()) -> Explanation:
    shown = [place for place, name in enumerate(names) if name not in (*hidden, _NO_INPUT)]
    shares = functional.normalize((weights * weights.new_tensor(varies))[:, shown], p=1)
    return Explanation(shares, tuple(names[place] for place in shown))
