"""The two-layer CNN and the two-stage LSTM."""

import torch
from torch import Tensor, nn
from torch.nn import functional


class TwoLayerCNN(nn.Module):
    """The first layer describes a period from the inputs up to it. The second infers that from earlier ones."""

    def __init__(self, inputs: int, size: int, kernel: int, dropout: float) -> None:
        super().__init__()
        self.kernel, self.dropout = kernel, nn.Dropout(dropout)
        self.first, self.second = nn.Conv1d(inputs, size, kernel), nn.Conv1d(size, size, kernel)

    def forward(self, series: Tensor, context: Tensor | float = 0.0) -> tuple[Tensor, Tensor]:
        """[B, T, inputs], and a term [B, T or 1, size] to add to the first layer, to both layers' [B, T, size]."""
        seen = self._activate(self.first(functional.pad(series.mT, (self.kernel - 1, 0))).mT + context)
        return seen, self._activate(self.second(functional.pad(seen.mT, (self.kernel, -1))).mT)

    def _activate(self, hidden: Tensor) -> Tensor:
        return self.dropout(functional.leaky_relu(hidden))


class TwoStageLSTM(nn.Module):
    """The first stage reads what was seen. The second starts from its state, a period on, and runs into the future."""

    def __init__(self, size: int, channels: int, dropout: float) -> None:
        super().__init__()
        self.first, self.second = (nn.LSTM(size, size, batch_first=True) for _ in range(2))
        self.mixture = nn.Parameter(torch.ones(2))
        self.sales_now, self.sales_ahead = nn.Linear(size, channels), nn.Linear(size, channels)
        self.dropout = nn.Dropout(dropout)

    def forward(self, seen: Tensor, inferred: Tensor, horizon: int) -> tuple[Tensor, Tensor]:
        """The CNN's layers over a range and then the horizon, to the horizon's states [B, H, size].

        Also the two stages' own estimates of sales, [B, 1 + H, C]: in the range's last period, then in the horizon.
        """
        past, state = self.first(seen[:, :-horizon])
        ahead = attend(self.second(self._mixed(seen, inferred)[:, 1:], state)[0], horizon)
        estimates = torch.cat([self.sales_now(attend(past, 1)), self.sales_ahead(ahead)], dim=1)
        return self.dropout(ahead), estimates

    def states(self, seen: Tensor, inferred: Tensor) -> Tensor:
        """The second stage's state in each period of a stretch that lies wholly in the past."""
        return self.second(self._mixed(seen, inferred), self.first(seen)[1])[0]

    def _mixed(self, seen: Tensor, inferred: Tensor) -> Tensor:
        return self.mixture[0] * seen + self.mixture[1] * inferred


def attend(states: Tensor, count: int) -> Tensor:
    """Each of the last `count` states, plus the mean of the states up to it, weighed by their dot products with it."""
    queries, periods = states[:, -count:], torch.arange(states.shape[1], device=states.device)
    later = states.new_zeros(count, len(periods)).masked_fill_(periods > periods[-count:, None], -torch.inf)
    return queries + (queries @ states.mT + later).softmax(dim=-1) @ states
