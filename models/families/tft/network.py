"""The TFT's forward pass."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor, nn

from shelfcast.data.panel.windows import Windows
from shelfcast.models.inputs.batch import Batch, Reads, Shape, Truth, Variable
from shelfcast.models.inputs.dataset import WindowDataset
from shelfcast.models.layers.levels import starting_levels
from shelfcast.models.layers.network import Explanation, Network
from shelfcast.models.layers.shortcut import Shortcut

from .attention import InterpretableAttention
from .gating import GatedResidual, GatedSkip
from .options import TFTOptions
from .selection import VariableSelection
from .static import StaticInputs
from .temporal import TemporalInputs
from .time2vec import Time2Vec


@dataclass(frozen=True)
class TimedBatch(Batch):
    ticks: Tensor
    """[B, L + H], long: each period's number on the wall clock."""


@dataclass(frozen=True)
class Pass:
    """The outputs, and what led to them."""

    outputs: Tensor
    static_inputs: list[Tensor]
    static_weights: Tensor
    past_weights: Tensor
    future_weights: Tensor
    attention: Tensor


class TFT(Network):
    Options = TFTOptions

    def __init__(self, shape: Shape, options: TFTOptions) -> None:
        super().__init__(shape, options)
        self.reads = Reads.with_shortcut(options.shortcut)
        size, dropout, self.options = options.width, options.dropout, options
        self.time2vec = Time2Vec(options.time2vec) if options.time2vec else None
        if self.time2vec:
            shape = replace(shape, calendar=(Variable("time2vec", 0, 1 + options.time2vec),))
        self.static = StaticInputs(shape, options)
        if self.static.names is not None:
            self.cold_share = options.cold_share
        self.temporal = TemporalInputs(shape, options.shortcut, learned_calendar=bool(self.time2vec))

        self.select_static = VariableSelection(self.static.inputs, size, dropout)
        self.select_past = VariableSelection(self.temporal.past, size, dropout, context=True)
        self.select_future = VariableSelection(self.temporal.future, size, dropout, context=True)
        self.contexts = nn.ModuleList(GatedResidual(size, size, size, dropout) for _ in range(4))
        self.encoder, self.decoder = (nn.LSTM(size, size, batch_first=True) for _ in range(2))
        self.enrich = GatedResidual(size, size, size, dropout, context=True)
        self.attention = InterpretableAttention(size, options.heads)
        self.feed_forward = GatedResidual(size, size, size, dropout)
        self.after_lstm, self.after_attention = (GatedSkip(size, size, dropout) for _ in range(2))
        self.after_decoder = GatedSkip(size, size, 0.0)
        self.output = nn.Linear(size, shape.channels * shape.outputs)
        self.shortcut = Shortcut(shape) if options.shortcut else None
        with torch.no_grad():
            self.output.weight.mul_(0.1)
            self.output.bias.copy_(starting_levels(shape).repeat(shape.channels))

    def prepare(self, names: list[str]) -> None:
        if self.static.names is not None:
            self.static.names.learn_vocabulary(names)

    def inputs(self, dataset: WindowDataset, windows: Windows) -> Batch:
        batch = super().inputs(dataset, windows)
        if not self.time2vec:
            return batch
        slots = dataset.history.locate(windows).slot[:, None] + np.arange(-self.shape.lookback, self.shape.horizon)
        return TimedBatch(**vars(batch), ticks=torch.from_numpy(dataset.panel.timeline.ticks.take(slots, mode="clip")))

    def forward(self, batch: Batch) -> Tensor:
        return self.run(batch).outputs

    def forward_with_penalty(self, batch: Batch, truth: Truth) -> tuple[Tensor, Tensor | float]:
        if self.time2vec and not self.time2vec.started:
            assert isinstance(batch, TimedBatch)
            known = batch.past_observed[..., 0]
            self.time2vec.start(batch.ticks[:, : self.shape.lookback][known], batch.past_target[..., 0][known])
        result = self.run(batch)
        return result.outputs, self.options.category_weight * self.static.category_loss(batch, result.static_inputs)

    def run(self, batch: Batch) -> Pass:
        if self.time2vec:
            assert isinstance(batch, TimedBatch)
            batch = replace(batch, calendar=self.time2vec(batch.ticks))
        static_inputs, (past_inputs, future_inputs) = self.static(batch), self.temporal(batch)
        static, static_weights = self.select_static(static_inputs)
        for_selection, for_enrichment, hidden, cell = (context(static) for context in self.contexts)
        past, past_weights = self.select_past(past_inputs, for_selection)
        future, future_weights = self.select_future(future_inputs, for_selection)

        encoded, state = self.encoder(past, (hidden.transpose(0, 1).contiguous(), cell.transpose(0, 1).contiguous()))
        decoded, _ = self.decoder(future, state)
        local = self.after_lstm(torch.cat([encoded, decoded], dim=1), torch.cat([past, future], dim=1))
        enriched, ahead = self.enrich(local, for_enrichment), slice(self.shape.lookback, None)
        attended, attention = self.attention(enriched, batch.past_present)
        fused = self.feed_forward(self.after_attention(attended, enriched[:, ahead]))
        outputs = self.output(self.after_decoder(fused, local[:, ahead])).unflatten(-1, (self.shape.channels, -1))
        if self.shortcut:
            outputs = outputs + self.shortcut(batch)
        return Pass(outputs, static_inputs, static_weights, past_weights, future_weights, attention)

    def explain(self, batch: Batch) -> dict[str, Explanation]:
        result, shape = self.run(batch), self.shape
        shown = batch.past_present | ~batch.past_present.any(dim=1, keepdim=True)
        past_weights = (result.past_weights * shown[..., None]).sum(dim=1) / shown.sum(dim=1, keepdim=True)
        periods = tuple(f"{period:+d}" for period in range(-shape.lookback, shape.horizon))
        views = {
            "attention by period from the origin": Explanation(result.attention.mean(dim=1), periods),
            "static variable weights": Explanation(result.static_weights[:, 0], self.select_static.names),
            "past variable weights": Explanation(past_weights, self.select_past.names),
            "future variable weights": Explanation(result.future_weights.mean(dim=1), self.select_future.names),
        }
        if self.static.product is not None:
            axes = tuple(map(str, range(self.options.width)))
            views["product embedding"] = Explanation(result.static_inputs[self.static.product][:, 0], axes)
        return views
