"""The forward pass that MQ-CNN and MQTransformer share, and the blocks that each is built from."""

from typing import ClassVar

import torch
from torch import Tensor, nn

from shelfcast.config import Config
from shelfcast.data.large.compacted import Reach
from shelfcast.data.panel.windows import Windows
from shelfcast.models.inputs.batch import Batch, Reads, Shape
from shelfcast.models.inputs.dataset import WindowDataset, inputs_reach
from shelfcast.models.inputs.long_past.like_periods import LikePeriods, periods_recalled, recall_like_periods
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
from .recall import LikePeriodsGate
from .revisions import EarlierOrigins, Revisions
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
        """Without the shortcut's own outputs."""
        by_origin = self.agnostic(agnostic).flatten(0, 1)
        hidden = (self.specific(specific) + sliding(self.position(origins.later), self.shape.horizon)).flatten(0, 1)
        if not self.shortcut:
            return self._outputs(hidden, by_origin)
        seasonal, summary = self.seasonal(future_features(batch)), self.summary(static_features(batch))
        return self._outputs(hidden + seasonal, by_origin + summary)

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
        amounts = shape.levels > 1
        revises = amounts and options.revise_shortcut and options.shortcut and self.feedback and self.feedback.span
        self.revisions = Revisions(shape) if revises else None
        self.recall = LikePeriodsGate(shape) if amounts and options.horizon_attention and options.like_periods else None
        self.long_past = periods_recalled(shape) if self.recall else 0

    @property
    def _context(self) -> int:
        return 1 + self.encoder.span + self.specific.span + (self.feedback.span if self.feedback else 0)

    def reach(self, config: Config, preprocessor: Preprocessor) -> Reach:
        """Each period of the context is measured against the look-back before it. Earlier origins read as this does."""
        periods = max(self._context + self.positions.margin + preprocessor.lookback, self.long_past)
        if not (self.revisions and self.feedback):
            return Reach(0, periods)
        usual, span = inputs_reach(config, preprocessor), self.feedback.span
        return Reach(usual.ticks, max(periods, usual.known + span))

    def inputs(self, dataset: WindowDataset, windows: Windows) -> ForkedBatch:
        """Each block reaches back a fixed span, and every origin gets all of it: so forking changes no forecast."""
        forks = self.forks if self.training else 1
        runs = read_runs(dataset, windows, self.reads, forks, self._context, self.positions.margin)
        if self.revisions and self.feedback:
            runs = runs.joined(EarlierOrigins.read(dataset, windows[::forks], self.feedback.span))
        return runs.joined(recall_like_periods(dataset, windows)) if self.recall else runs

    def forward(self, batch: Batch) -> Tensor:
        assert isinstance(batch, ForkedBatch)
        encoded = self.encode(batch)
        contexts, origins = self.specific(encoded), encoded.last(batch.forks)
        specific = contexts[:, -batch.forks :]
        if self.feedback:
            specific = torch.cat([specific, self.feedback(contexts, encoded.last(contexts.shape[1]))], dim=-1)
        raw, shortcut = self.local(specific, self.agnostic(origins), origins, batch), self.local.shortcut
        if self.revisions and self.feedback:
            weights = self.feedback.weights(contexts, encoded.last(contexts.shape[1]))
            raw = raw + self.revisions(shortcut, batch, weights)
        elif shortcut:
            raw = raw + shortcut(batch)
        return self.recall(raw, batch) if self.recall else raw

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
        if self.recall and isinstance(batch, LikePeriods):
            share = self.recall.share(batch).mean(dim=(1, 2))
            labels = ("like periods in the long past", "the decoder and the shortcut")
            views["source of the forecast's level"] = Explanation(torch.stack([share, 1 - share], dim=1), labels)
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
