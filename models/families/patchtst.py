"""PatchTST (Nie et al., 2023): a transformer over overlapping patches of each target's past, one target at a time."""

import torch
from pydantic import PositiveInt
from torch import Tensor, nn
from torch.nn import functional

from shelfcast.models.inputs.batch import Batch, Reads, Shape
from shelfcast.models.layers.instance_norm import InstanceNorm
from shelfcast.models.layers.levels import starting_spread
from shelfcast.models.layers.network import Network
from shelfcast.models.layers.transformer import EncoderLayer, TransformerOptions


class PatchTSTOptions(TransformerOptions):
    patch: PositiveInt = 8
    """The periods in a patch."""
    stride: PositiveInt = 4
    """The periods between the starts of patches."""


class PatchTST(Network):
    Options = PatchTSTOptions
    reads = Reads.SALES_ALONE

    def __init__(self, shape: Shape, options: PatchTSTOptions) -> None:
        super().__init__(shape, options)
        self.patch, self.stride = options.patch, options.stride
        patches = -(-max(shape.lookback - options.patch, 0) // options.stride) + 1
        self.padding = (patches - 1) * options.stride + options.patch - shape.lookback
        self.instance_norm = InstanceNorm(shape, "mean", standardise=False)
        self.embed = nn.Linear(2 * options.patch, options.width)
        self.positions = nn.Parameter(0.02 * torch.randn(patches, options.width))
        self.layers = nn.Sequential(*(EncoderLayer(options) for _ in range(options.layers)))
        self.head = nn.Linear(patches * options.width, shape.horizon * shape.outputs, bias=False)
        self.head_gain = patches**-0.5
        self.bias = nn.Parameter(starting_spread(shape).repeat(shape.channels))
        nn.init.normal_(self.head.weight, std=0.002)

    def patches(self, values: Tensor) -> Tensor:
        """[B, L, C] to [B x C, patches, patch], padded on the left so that the last patch ends at the origin."""
        return functional.pad(values.mT, (self.padding, 0)).unfold(-1, self.patch, self.stride).flatten(0, 1)

    def forward(self, batch: Batch) -> Tensor:
        shape = self.shape
        past, instance = self.instance_norm(batch.past_target, batch.past_observed)
        patches = torch.cat([self.patches(past), self.patches(batch.past_observed.to(past.dtype))], dim=-1)
        tokens = self.layers(self.embed(patches) + self.positions)
        raw = self.head(self.head_gain * tokens.flatten(1)).view(-1, shape.channels, shape.horizon, shape.outputs)
        return self.instance_norm.reverse(raw.transpose(1, 2) + self.bias.view(shape.channels, -1), instance)
