"""Variable selection, with the networks of all variables fused.

The paper embeds each variable linearly and gives it a gated residual network of its own. Here linear maps that follow
each other are one map, all variables go through one batched product, and a variable with few distinct values, such as
the weekday, is computed once for each of them.
"""

from dataclasses import dataclass

import torch
from torch import Tensor, nn
from torch.nn import functional
from torch.nn.utils.rnn import pad_sequence

from .gating import GatedResidual

_QUIET_START = 0.1
"""The size of the learned logits at first, so that chance does not outweigh the prior."""


@dataclass(frozen=True)
class Input:
    name: str
    width: int
    repeats: bool = False
    """A batch holds few distinct values of it."""


class StackedLinear(nn.Module):
    """One linear map for each variable: [variables, N, widest] to [variables, N, outputs]."""

    def __init__(self, widths: list[int], outputs: int) -> None:
        super().__init__()
        bound = torch.tensor(widths).rsqrt()[:, None, None]
        self.weight = nn.Parameter(bound * torch.empty(len(widths), max(widths), outputs).uniform_(-1, 1))
        self.bias = nn.Parameter(bound * torch.empty(len(widths), 1, outputs).uniform_(-1, 1))

    def forward(self, values: Tensor) -> Tensor:
        return torch.baddbmm(self.bias, values, self.weight)


class VariableNetworks(nn.Module):
    """Each variable's embedding and gated residual network, and the weighted sum of their results."""

    def __init__(self, widths: list[int], size: int) -> None:
        super().__init__()
        self.embedding, self.first = StackedLinear(widths, size), StackedLinear(widths, size)
        self.value, self.gate = (StackedLinear([size] * len(widths), size) for _ in range(2))
        self.gain = nn.Parameter(torch.ones(len(widths), 1, size))
        self.shift = nn.Parameter(torch.zeros(len(widths), size))
        self.widest = max(widths)

    def forward(self, variables: list[Tensor], weights: Tensor) -> Tensor:
        """Variables, each [N, its width], and weights [N, variables] to [N, size]."""
        return (self._normalised(variables) * self.gain * weights.T[..., None]).sum(dim=0) + weights @ self.shift

    def _normalised(self, variables: list[Tensor]) -> Tensor:
        values = pad_sequence([functional.pad(v, (0, self.widest - v.shape[1])) for v in variables], batch_first=True)
        hidden = functional.elu(self.first(values))
        summed = torch.addcmul(self.embedding(values), self.value(hidden), self.gate(hidden).sigmoid_())
        return functional.layer_norm(summed, summed.shape[-1:])


class RepeatingNetworks(VariableNetworks):
    """The same result, from a table of each variable's distinct values."""

    def forward(self, variables: list[Tensor], weights: Tensor) -> Tensor:
        distinct, places = zip(*map(distinct_rows, variables), strict=True)
        table = self._normalised(list(distinct)) * self.gain + self.shift[:, None]
        rows = torch.stack(places, dim=1) + table.shape[1] * torch.arange(len(table), device=table.device)
        return functional.embedding_bag(
            rows, table.flatten(0, 1), per_sample_weights=weights.to(table.dtype), mode="sum"
        )


def distinct_rows(values: Tensor) -> tuple[Tensor, Tensor]:
    """The distinct rows of [N, width], and each row's place among them.

    Rows are compared by one double-precision sum with irrational weights, which is far quicker than sorting them.
    """
    mixture = torch.arange(1, values.shape[1] + 1, device=values.device, dtype=torch.float64).sin()
    keys, places = (values.double() * mixture).sum(dim=1).view(torch.int64).unique(return_inverse=True)
    examples = places.new_empty(len(keys)).scatter_(0, places, torch.arange(len(places), device=places.device))
    return values[examples], places


class VariableSelection(nn.Module):
    def __init__(
        self, inputs: list[Input], size: int, dropout: float, context: bool = False, prior: bool = False
    ) -> None:
        super().__init__()
        self.names = tuple(each.name for each in inputs)
        self.weigh = GatedResidual(sum(each.width for each in inputs), size, len(inputs), dropout, context)
        self.prior: Tensor
        self.register_buffer("prior", torch.zeros(len(inputs)), persistent=prior)
        """Added to the logits of the weights."""
        if prior:
            nn.init.constant_(self.weigh.gated.norm.weight, _QUIET_START)
        self.networks = nn.ModuleList()
        self._places: list[list[int]] = []
        for kind, repeats in ((VariableNetworks, False), (RepeatingNetworks, True)):
            if places := [place for place, each in enumerate(inputs) if each.repeats == repeats]:
                self.networks.append(kind([inputs[place].width for place in places], size))
                self._places.append(places)

    def forward(self, variables: list[Tensor], context: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """Variables, each [B, T, its width], to their weighted sum [B, T, size] and the weights [B, T, variables]."""
        weights = (self.weigh(torch.cat(variables, dim=-1), context) + self.prior).softmax(dim=-1)
        first, *rest = (
            networks([variables[place].flatten(0, 1) for place in places], weights.flatten(0, 1)[:, places])
            for networks, places in zip(self.networks, self._places, strict=True)
        )
        return sum(rest, first).unflatten(0, weights.shape[:2]), weights
