"""Dropout that is cheap on a CPU."""

import torch
from torch import Tensor, nn

_LEVELS = 1 << 16


class Dropout(nn.Dropout):
    """Cuts each 64-bit random number into four decisions. The library draws one for each, which takes most of its time.

    The chance of being dropped is rounded down to a multiple of 1 / 65,536.
    """

    @property
    def active(self) -> bool:
        return self.training and self.p > 0

    def forward(self, values: Tensor) -> Tensor:
        if not self.active:
            return values
        if not values.is_cpu:
            return super().forward(values)
        count, dropped = values.numel(), int(self.p * _LEVELS)
        bits = values.new_empty(-(-count // 4), dtype=torch.int64).random_(-(1 << 63), None)
        kept = bits.view(torch.int16)[:count].float().ge_(dropped - _LEVELS // 2)
        return values * kept.mul_(_LEVELS / (_LEVELS - dropped)).view(values.shape)
