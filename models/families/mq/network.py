"""The forward pass that MQ-CNN and MQTransformer share, and the blocks that each is built from."""

from typing import ClassVar

import torch
from torch import Tensor, nn

from shelfcast.config import Config
from shelfcast.data.large.compacted import Reach
from shelfcast.data.panel.windows import Windows
from shelfcast.models.inputs.batch import Batch, Reads, Shape
from shelfcast.models.inputs.dataset import WindowDataset
from shelfcast.models.inputs.preprocessor import Preprocessor
from shelfcast.models.layers.features import future_features, future_width, linear, static_features, static_width
from shelfcast.models.layers.levels import starting_levels
from shelfcast.models.layers.network import Explanation, Network
from shelfcast.models.layers.shortcut import Shortcut

from .contexts import AgnosticContext, DenseContexts, HorizonAttention
from .encoded import Encoded, sliding
from .encoder import LearnedPositions, PastEncoder, PlainPositions
from .feedback import AllForecastsAttention, SamePeriodAttention
from .options import MQCNNOptions, MQTransformerOptions
from .runs import ForkedBatch, read_runs

_SELF_ATTENTION: dict[str, type[SamePeriodAttention | AllForecastsAttention]] = {
    "same_period": SamePeriodAttention,
    "all": AllForecastsAttention,
}
_WITHOUT_ADDITIONS = {
    "position_encoding": False,
    "position_dilations": (1,),
    "horizon_attention": False,
    "self_attention": "none",
    "earlier_origins": 1,
}


class LocalMLP(nn.Module):
    """From a period's contexts and position to its outputs, with the same weights for every lead."""

    def __init__(self, shape: Shape, options: MQCNNOptions, positions: int, contexts: int) -> None:
        super().__init__()
        size, self.shape = options.width, shape
        self.specific, self.agnostic = nn.Linear(contexts, size), nn.Linear(size // 2, size, bias=False)
        self.position = nn.Linear(positions, size, bias=False)
        self.leads = nn.Parameter(torch.zeros(shape.horizon, size))
        self.output = nn.Linear(size, shape.channels * shape.outputs)
        with torch.no_grad():
            self.output.weight.mul_(0.1)
            self.output.bias.copy_(starting_levels(shape).repeat(shape.channels))
        self.shortcut = Shortcut(shape) if options.shortcut else None
        if self.shortcut:
            self.seasonal, self.summary = linear(future_width(shape), size), nn.Linear(static_width(shape), size)

    def forward(self, specific: Tensor, agnostic: Tensor, origins: Encoded, batch: Batch) -> Tensor:
        by_origin = self.agnostic(agnostic).flatten(0, 1)
        hidden = (self.specific(specific) + sliding(self.position(origins.later), self.shape.horizon)).flatten(0, 1)
        if not self.shortcut:
            return self._outputs(hidden, by_origin)
        future = future_features(batch)
        raw = self._outputs(hidden + self.seasonal(future), by_origin + self.summary(static_features(batch)))
        return self.shortcut(batch, future=future) + raw

    def _outputs(self, by_period: Tensor, by_origin: Tensor) -> Tensor:
        hidden = (by_period + by_origin[:, None]).add_(self.leads).relu_()
        return self.output(hidden).unflatten(-1, (self.shape.channels, self.shape.outputs))


class MQTransformer(Network):
    Options: ClassVar[type[MQCNNOptions]] = MQTransformerOptions

    def __init__(self, shape: Shape, options: MQTransformerOptions) -> None:
        super().__init__(shape, options)
        self.reads = Reads.with_shortcut(options.shortcut)
        # A count model hides the interval that is open at its origin, so no two origins see the same past.
        self.forks = options.forks if shape.levels > 1 else 1
        self.positions = LearnedPositions(shape, options) if options.position_encoding else PlainPositions(shape)
        self.encoder = PastEncoder(shape, options, self.positions.size)
        size = options.width // 2
        sizes = (self.encoder.size, self.positions.size, size, shape.horizon)
        self.specific = (
            HorizonAttention(*sizes, shape.lookback, options.likeness)
            if options.horizon_attention
            else DenseContexts(*sizes)
        )
        self.agnostic = AgnosticContext(*sizes)
        kind = _SELF_ATTENTION.get(options.self_attention)
        self.feedback = kind(*sizes, options.earlier_origins) if kind else None
        self.local = LocalMLP(shape, options, self.positions.size, 2 * size if kind else size)

    @property
    def _context(self) -> int:
        return 1 + self.encoder.span + self.specific.span + (self.feedback.span if self.feedback else 0)

    def reach(self, config: Config, preprocessor: Preprocessor) -> Reach:
        """Each period of the context is measured against the look-back before it."""
        return Reach(0, self._context + self.positions.margin + preprocessor.lookback)

    def inputs(self, dataset: WindowDataset, windows: Windows) -> ForkedBatch:
        """Each block reaches back a fixed span, and every origin gets all of it: so forking changes no forecast."""
        forks = self.forks if self.training else 1
        return read_runs(dataset, windows, self.reads, forks, self._context, self.positions.margin)

    def forward(self, batch: Batch) -> Tensor:
        assert isinstance(batch, ForkedBatch)
        encoded = self.encode(batch)
        contexts, origins = self.specific(encoded), encoded.last(batch.forks)
        specific = contexts[:, -batch.forks :]
        if self.feedback:
            specific = torch.cat([specific, self.feedback(contexts, encoded.last(contexts.shape[1]))], dim=-1)
        return self.local(specific, self.agnostic(origins), origins, batch)

    def encode(self, runs: ForkedBatch) -> Encoded:
        positions, first = self.positions(runs), self.encoder.span
        states = self.encoder(runs, positions[:, : -self.shape.horizon])
        return Encoded(states, runs.present[:, first:], positions[:, first:])

    def explain(self, batch: Batch) -> dict[str, Explanation]:
        assert isinstance(batch, ForkedBatch)
        encoded, views = self.encode(batch), {}
        if isinstance(self.specific, HorizonAttention):
            views["attention by periods back"] = _newest_first(self.specific.weights(encoded)[:, -batch.forks :], 1)
        if self.feedback:
            contexts = self.specific(encoded)
            weights = self.feedback.weights(contexts, encoded.last(contexts.shape[1]))
            views["attention to forecasts by origins back"] = _newest_first(weights, 0)
        return views


class MQCNN(MQTransformer):
    """The baseline that MQTransformer extends: the same network without its three additions."""

    Options = MQCNNOptions

    def __init__(self, shape: Shape, options: MQCNNOptions) -> None:
        plain = MQTransformerOptions.from_stored(options.model_dump() | _WITHOUT_ADDITIONS)
        super().__init__(shape, plain)


def _newest_first(weights: Tensor, first: int) -> Explanation:
    """Weights [R, F, H, oldest first], averaged over the horizon and labelled by counting back from `first`."""
    values = weights.mean(dim=2).flatten(0, 1).flip(-1)
    return Explanation(values, tuple(str(first + back) for back in range(values.shape[1])))
