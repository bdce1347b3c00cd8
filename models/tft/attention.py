"""Interpretable multi-head attention."""

import torch
from torch import Tensor, nn


class InterpretableAttention(nn.Module):
    """Heads share their values and are averaged, so one set of weights says what was read."""

    def __init__(self, size: int, heads: int) -> None:
        super().__init__()
        self.heads = heads
        self.query, self.key = nn.Linear(size, size), nn.Linear(size, size, bias=False)
        self.value, self.output = nn.Linear(size, size // heads), nn.Linear(size // heads, size)

    def forward(self, states: Tensor, past_present: Tensor) -> tuple[Tensor, Tensor]:
        """Each future period reads the past, less its padding, and the future up to itself.

        [B, L + H, size] and [B, L] to the result [B, H, size] and the weights [B, H, L + H].
        """
        lookback, periods = past_present.shape[1], torch.arange(states.shape[1], device=states.device)
        queries, keys = (
            part.unflatten(-1, (self.heads, -1)).transpose(1, 2)
            for part in (self.query(states[:, lookback:]), self.key(states))
        )
        present = nn.functional.pad(past_present, (0, len(periods) - lookback), value=True)
        hidden = ~present[:, None, None] | (periods > periods[lookback:, None])
        scores = (queries * keys.shape[-1] ** -0.5) @ keys.mT
        weights = (scores + scores.new_zeros(hidden.shape).masked_fill_(hidden, -torch.inf)).softmax(dim=-1).mean(dim=1)
        return self.output(weights @ self.value(states)), weights
