"""What the decoder reads: the encoder's states and the position encodings, cut to the origins that it needs."""

from dataclasses import dataclass

from torch import Tensor


@dataclass(frozen=True)
class Encoded:
    """Consecutive periods of each run. The state of a period is what the origin that follows it knows."""

    states: Tensor
    """[R, N, state size]: h in the paper."""
    present: Tensor
    """[R, N], bool."""
    positions: Tensor
    """[R, N + H, position size]: r in the paper."""

    def __len__(self) -> int:
        return self.states.shape[1]

    @property
    def now(self) -> Tensor:
        """[R, N, position size]: the positions of the states' own periods."""
        return self.positions[:, : len(self)]

    @property
    def later(self) -> Tensor:
        """[R, N + H - 1, position size]: the positions of the periods that are forecast."""
        return self.positions[:, 1:]

    def last(self, count: int) -> "Encoded":
        first = len(self) - count
        return Encoded(self.states[:, first:], self.present[:, first:], self.positions[:, first:])


def sliding(values: Tensor, length: int) -> Tensor:
    """[R, T, D] to [R, T - length + 1, length, D]: every stretch of consecutive periods."""
    return values.unfold(1, length, 1).transpose(2, 3)
