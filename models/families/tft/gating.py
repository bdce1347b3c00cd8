"""The gated blocks that the TFT is built from."""

import torch
from torch import Tensor, nn
from torch.nn import functional

_WORTH_MERGING = 8
"""Merging linear maps pays once their input is this many times their own size."""


class GatedSkip(nn.Module):
    """LayerNorm(skip + GLU(hidden)): the gate decides how much a layer adds to what bypasses it."""

    def __init__(self, size: int, outputs: int, dropout: float) -> None:
        super().__init__()
        self.dropout = nn.Dropout(dropout)
        self.value, self.gate = nn.Linear(size, outputs), nn.Linear(size, outputs)
        self.norm = nn.LayerNorm(outputs)

    def forward(self, hidden: Tensor, skip: Tensor, first: nn.Linear | None = None) -> Tensor:
        """`first` is a map that comes before. With no dropout after it, it can be merged into the two here."""
        drops = self.training and self.dropout.p > 0
        if first is not None and not drops and hidden.numel() > _WORTH_MERGING * first.weight.numel():
            value, gate = (
                functional.linear(hidden, then.weight @ first.weight, then(first.bias))
                for then in (self.value, self.gate)
            )
        else:
            hidden = self.dropout(hidden if first is None else first(hidden))
            value, gate = self.value(hidden), self.gate(hidden)
        return self.norm(torch.addcmul(skip, value, gate.sigmoid()))


class GatedResidual(nn.Module):
    """A gated residual network: [B, T, inputs] and an optional static context [B, 1, size] to [B, T, outputs]."""

    def __init__(self, inputs: int, size: int, outputs: int, dropout: float, context: bool = False) -> None:
        super().__init__()
        self.first, self.second = nn.Linear(inputs, size), nn.Linear(size, size)
        self.context = nn.Linear(size, size, bias=False) if context else None
        self.skip = nn.Identity() if inputs == outputs else nn.Linear(inputs, outputs)
        self.gated = GatedSkip(size, outputs, dropout)

    def forward(self, values: Tensor, context: Tensor | None = None) -> Tensor:
        hidden = self.first(values)
        if self.context is not None:
            hidden = hidden + self.context(context)
        return self.gated(functional.elu(hidden), self.skip(values), first=self.second)
