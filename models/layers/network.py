"""What a neural family implements: the maths, as a plain module."""

from dataclasses import dataclass
from typing import ClassVar, Literal, Self

from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt
from torch import Tensor, nn

from shelfcast.config import Config, Section
from shelfcast.data.large.compacted import Reach
from shelfcast.data.panel.windows import Span, Windows
from shelfcast.models.inputs.batch import Batch, Reads, Shape, Truth
from shelfcast.models.inputs.dataset import WindowDataset
from shelfcast.models.inputs.groups import Grouping
from shelfcast.models.inputs.preprocessor import Preprocessor

COLD_SHARE = 0.02


class NetworkOptions(Section):
    """Settings that every network has. A family adds its own, and may change these defaults."""

    batch_size: PositiveInt = 128
    """Windows in a training step."""
    learning_rate: PositiveFloat = 2e-3
    """The peak rate of AdamW. It anneals to zero over the time or steps available."""
    weight_decay: NonNegativeFloat = 0.05
    """AdamW's weight decay."""
    copies: PositiveInt = 1
    """Average up to this many networks from different seeds, as far as early stopping leaves time for them. Above
    1, the final fit goes on adding them, up to 16, while it has time and they help."""
    loss: Literal["quantile", "rmse"] = "quantile"
    """`rmse` trains the mean on root mean squared error, and gives the quantiles a tenth of their usual weight."""


class Network(nn.Module):
    """Maps a batch to [B, H, C, `Shape.outputs`]. Scaling, the price response and the loss are shared."""

    Options: ClassVar[type[NetworkOptions]] = NetworkOptions
    reads: Reads = Reads.EVERYTHING
    """Name fewer, and the others are not gathered."""
    grouping: Grouping | None = None
    fewest_groups: int = 1
    """A training step holds at least this many groups, however small the batch."""
    forks: int = 1
    """In training, each sampled window is followed by the next `forks - 1` origins of its series (at most 128)."""
    long_past: int = 0
    """The periods before each origin that `inputs` regresses on, if it does."""
    cold_share: float = COLD_SHARE
    """The share of training windows whose history is hidden, as a new product's is."""

    def __init__(self, shape: Shape, options: NetworkOptions) -> None:
        super().__init__()
        self.shape = shape

    def vary(self, copy: int) -> None:
        """Differ from the other copies by more than the seed, before a first training. The first copy is number 0."""

    def group_as(self, first: Self) -> None:
        """Take the first copy's `grouping`, which may date from fewer series. All copies answer the same batches."""

    def prepare(self, names: list[str]) -> None:
        """Learn from the training series' names, before a first training. Keep the result in buffers of any size."""

    def fit_statistics(self, dataset: WindowDataset, span: Span) -> None:
        """Work out in closed form what it needs, before every training. Keep the result in buffers that start empty."""

    def inputs(self, dataset: WindowDataset, windows: Windows) -> Batch:
        """The batch that `forward` needs in order to answer for these windows."""
        return dataset.inputs(windows, reads=self.reads)

    def reach(self, config: Config, preprocessor: Preprocessor) -> Reach:
        """How far back `inputs` reads, if that may be further than `WindowDataset.inputs` does."""
        return Reach(0, self.long_past)

    def forward(self, batch: Batch) -> Tensor:
        raise NotImplementedError

    def forward_with_penalty(self, batch: Batch, truth: Truth) -> tuple[Tensor, Tensor | float]:
        """The training pass: the outputs, and any further loss of the family's own. The shared loss is near 0.3."""
        return self(batch), 0.0

    def explain(self, batch: Batch) -> dict[str, "Explanation"]:
        """What the network attended to, by the name of the view."""
        return {}


@dataclass(frozen=True)
class Explanation:
    values: Tensor
    """[B, len(labels)]."""
    labels: tuple[str, ...]
