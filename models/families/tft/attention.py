"""Interpretable multi-head attention."""

import torch
from torch import Tensor, nn


class InterpretableAttention(nn.Module):
    """Heads share their values and are averaged, so one set of weights says what was read.

    The key's weights are applied to the few queries, and the value's to the few results, rather than to every state.
    """

    def __init__(self, size: int, heads: int) -> None:
        super().__init__()
        self.heads = heads
        self.query, self.key = nn.Linear(size, size), nn.Linear(size, size, bias=False)
        self.value, self.output = nn.Linear(size, size // heads), nn.Linear(size // heads, size)

    def forward(self, states: Tensor, past_present: Tensor) -> tuple[Tensor, Tensor]:
        """Each future period reads the past, less its padding, and the future up to itself.

        [B, L + H, size] and [B, L] to the result [B, H, size] and the weights [B, H, L + H].
        """
        (windows, length, size), lookback = states.shape, past_present.shape[1]
        periods = torch.arange(length, device=states.device)
        queries = self.query(states[:, lookback:].contiguous()).view(-1, self.heads, size // self.heads).transpose(0, 1)
        matched = torch.bmm(queries, self.key.weight.view(self.heads, -1, size) * queries.shape[-1] ** -0.5)
        by_window = matched.unflatten(1, (windows, -1)).transpose(0, 1).flatten(1, 2)
        scores = torch.bmm(by_window, states.mT).unflatten(1, (self.heads, -1))
        present = nn.functional.pad(past_present, (0, length - lookback), value=True)
        hidden = ~present[:, None, None] | (periods > periods[lookback:, None])
        weights = (scores + scores.new_zeros(hidden.shape).masked_fill_(hidden, -torch.inf)).softmax(dim=-1).mean(dim=1)
        return self.output(self.value(weights @ states)), weights
