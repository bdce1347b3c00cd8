"""Time2Vec (Kazemi et al., 2019): a trend and sines of learned frequency and phase."""

import math

import torch
from torch import Tensor, nn
from torch.nn import functional

_OVERSAMPLING = 4
_TUNING_GAIN = 10.0
"""Radians of phase, at either end of the history, for each unit of `tuning`."""


class Time2Vec(nn.Module):
    """Gradient descent only finds a frequency that is already right to within one cycle over the whole history.

    So frequencies start at the peaks of the first batch's periodogram, and are tuned in units of that history.
    """

    def __init__(self, sines: int) -> None:
        super().__init__()
        self.span: Tensor
        self.register_buffer("span", torch.zeros(2, dtype=torch.long))
        """The first batch's middle tick, and half its length, which is 0 until there has been one."""
        self.peaks: Tensor
        self.register_buffer("peaks", torch.zeros(sines, dtype=torch.float64))
        self.tuning = nn.Parameter(torch.zeros(sines))
        self.slope = nn.Parameter(torch.tensor([0.1]))
        self.phases = nn.Parameter(torch.zeros(1 + sines))
        self.start_phases: Tensor
        self.register_buffer("start_phases", torch.zeros(sines))

    @property
    def started(self) -> bool:
        return bool(self.span[1])

    @property
    def frequencies(self) -> Tensor:
        """Radians for each period."""
        return self.peaks + _TUNING_GAIN * self.tuning.double() / self.span[1].clamp(min=1)

    @torch.no_grad()
    def start(self, ticks: Tensor, sales: Tensor) -> None:
        """Take the strongest cycles of some scaled sales [N] at their ticks [N]."""
        if not len(ticks):
            return
        middle = (ticks.min() + ticks.max()) // 2
        half = int(ticks.max() - middle) + 1
        length = 2 * max(_OVERSAMPLING * half, len(self.peaks))
        signal = sales.new_zeros(length).index_add_(0, (ticks - middle) % length, sales - sales.mean())
        spectrum = torch.fft.rfft(signal)[1:]
        power = spectrum.abs()
        is_peak = power == functional.max_pool1d(power[None], 4 * _OVERSAMPLING + 1, 1, 2 * _OVERSAMPLING)[0]
        strongest = (power * is_peak).topk(len(self.peaks)).indices
        self.span[0], self.span[1] = middle, half
        self.peaks.copy_((strongest + 1).double() * 2 * math.pi / length)
        self.start_phases.copy_(spectrum[strongest].angle() + math.pi / 2)

    def forward(self, ticks: Tensor) -> Tensor:
        """Ticks [B, T] to [B, T, 1 + sines]."""
        time = (ticks - self.span[0])[..., None]
        trend = self.slope * time / self.span[1].clamp(min=1) + self.phases[:1]
        sines = (self.frequencies * time + self.start_phases + self.phases[1:]).sin()
        return torch.cat([trend, sines.to(trend.dtype)], dim=-1)
