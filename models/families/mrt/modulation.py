"""Lets the tokens and the categories scale what the shortcut reads in each period."""

from torch import Tensor, nn

from shelfcast.models.inputs.batch import Batch, Shape
from shelfcast.models.layers.features import CategoryEmbeddings


class Modulation(nn.Module):
    """A term for the outputs, [B, H, C, outputs], that starts at zero.

    The tokens alone give each period only a sum of patches. With this they can say how much a period's own features,
    such as its hour or its promotion, matter to this series.
    """

    def __init__(self, shape: Shape, width: int, size: int) -> None:
        super().__init__()
        self.categories, self.tokens = CategoryEmbeddings(shape, 2 * size), nn.Linear(shape.channels * width, 2 * size)
        self.output = nn.Linear(size, shape.channels * shape.outputs, bias=False)
        self._channels = shape.channels
        nn.init.zeros_(self.output.weight)

    def forward(self, batch: Batch, tokens: Tensor, hidden: Tensor) -> Tensor:
        """From the encoded tokens [B, C, T, width], and the shortcut's states [B, H, size]."""
        context = self.tokens(0.3 * tokens.mean(dim=2).flatten(1)) + self.categories(batch.categories).sum(dim=1)
        shift, gain = context[:, None].chunk(2, dim=-1)
        return self.output(shift.addcmul(hidden, 1 + gain.tanh()).relu_()).unflatten(-1, (self._channels, -1))
