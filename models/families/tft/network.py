"""The TFT's forward pass."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from shelfcast.data.panel.windows import Span, Windows
from shelfcast.models.inputs.batch import Batch, Reads, Shape, Truth, Variable
from shelfcast.models.inputs.dataset import WindowDataset
from shelfcast.models.layers.levels import starting_levels
from shelfcast.models.layers.network import Explanation, Network
from shelfcast.models.layers.shortcut import Shortcut

from .attention import InterpretableAttention
from .gating import GatedResidual, GatedSkip
from .name_regression import Expected, NameForecast
from .options import TFTOptions
from .relevance import relevance
from .selection import VariableSelection
from .static import StaticInputs
from .temporal import TemporalInputs
from .time2vec import Time2Vec
from .views import Selected, future_weights, past_weights, static_weights

_RELEVANCE_OF_SALES = 0.7
"""Of past and seasonal sales, and of Time2Vec, which are not measured."""


@dataclass(frozen=True)
class TFTBatch(Batch):
    hidden_ahead: tuple[str, ...]
    """The known variables whose future is not shown."""
    ticks: Tensor | None = None
    """[B, L + H], long, for Time2Vec: each period's number on the wall clock."""
    coefficients: Tensor | None = None
    log_sales: Tensor | None = None
    elasticity: Tensor | None = None
    """These three are `Expected`, where there is a regression on names."""

    @property
    def expected(self) -> Expected | None:
        if self.coefficients is None or self.log_sales is None or self.elasticity is None:
            return None
        return Expected(self.coefficients, self.log_sales, self.elasticity)


@dataclass(frozen=True)
class Pass:
    """The outputs, and what led to them."""

    outputs: Tensor
    static: Selected
    past: Selected
    future: Selected
    attention: Tensor
    gate: Tensor | None


class TFT(Network):
    Options = TFTOptions

    def __init__(self, shape: Shape, options: TFTOptions) -> None:
        super().__init__(shape, options)
        self.reads = Reads.with_shortcut(options.shortcut)
        size, dropout, self.options = options.width, options.dropout, options
        self.time2vec = Time2Vec(options.time2vec) if options.time2vec else None
        regresses = options.name_regression and shape.text and options.names != "none" and shape.levels > 1
        self.by_name = NameForecast(shape, size) if regresses else None
        """Count models, which have no quantiles, go without."""
        if self.time2vec:
            shape = replace(shape, calendar=(Variable("time2vec", 0, 1 + options.time2vec),))
        self.static = StaticInputs(shape, options)
        if self.static.names is not None:
            self.cold_share = options.cold_share
        self.temporal = TemporalInputs(shape, options.shortcut, learned_calendar=bool(self.time2vec))

        self.select_static = VariableSelection(self.static.inputs, size, dropout, prior=options.selection_prior)
        self.select_past, self.select_future = (
            VariableSelection(inputs, size, dropout, context=True, prior=options.selection_prior)
            for inputs in (self.temporal.past, self.temporal.future)
        )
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

    def fit_statistics(self, dataset: WindowDataset, span: Span) -> None:
        explained = self.by_name.regression.fit(dataset, span) if self.by_name else None
        if self.options.selection_prior and explained is not None:
            self.select_static.prior = self.static.relevance(explained).log()
        if self.options.selection_prior:
            shares = relevance(dataset, span)
            for select in (self.select_past, self.select_future):
                select.prior = torch.tensor([shares.get(name, _RELEVANCE_OF_SALES) for name in select.names]).log()

    def inputs(self, dataset: WindowDataset, windows: Windows) -> Batch:
        batch, more = super().inputs(dataset, windows), dict[str, Any]()
        if self.time2vec:
            slots = dataset.history.locate(windows).slot[:, None] + np.arange(-self.shape.lookback, self.shape.horizon)
            more["ticks"] = torch.from_numpy(dataset.panel.timeline.ticks.take(slots, mode="clip"))
        if self.by_name and self.by_name.regression.is_fitted:
            more |= vars(self.by_name.regression.expected(dataset, windows, batch))
        return TFTBatch(**vars(batch), hidden_ahead=dataset.known.hidden_ahead, **more)

    def forward(self, batch: Batch) -> Tensor:
        return self.run(batch).outputs

    def forward_with_penalty(self, batch: Batch, truth: Truth) -> tuple[Tensor, Tensor | float]:
        if self.time2vec and not self.time2vec.started:
            assert isinstance(batch, TFTBatch) and batch.ticks is not None
            known = batch.past_observed[..., 0]
            self.time2vec.start(batch.ticks[:, : self.shape.lookback][known], batch.past_target[..., 0][known])
        result = self.run(batch)
        return result.outputs, self.options.category_weight * self.static.category_loss(batch, result.static.inputs)

    def run(self, batch: Batch) -> Pass:
        if self.time2vec:
            assert isinstance(batch, TFTBatch)
            batch = replace(batch, calendar=self.time2vec(batch.ticks))
        static_inputs, (past_inputs, future_inputs) = self.static(batch), self.temporal(batch)
        expected = batch.expected if isinstance(batch, TFTBatch) else None
        if self.by_name and expected and (name := self.static.product) is not None:
            static_inputs[name] = static_inputs[name] + self.by_name.embed(expected.coefficients.flatten(1))[:, None]
        static, of_static = self.select_static(static_inputs)
        for_selection, for_enrichment, hidden, cell = (context(static) for context in self.contexts)
        past, of_past = self.select_past(past_inputs, for_selection)
        future, of_future = self.select_future(future_inputs, for_selection)

        encoded, state = self.encoder(past, (hidden.transpose(0, 1).contiguous(), cell.transpose(0, 1).contiguous()))
        decoded, _ = self.decoder(future, state)
        local = self.after_lstm(torch.cat([encoded, decoded], dim=1), torch.cat([past, future], dim=1))
        enriched, ahead = self.enrich(local, for_enrichment), slice(self.shape.lookback, None)
        attended, attention = self.attention(enriched, batch.past_present)
        fused = self.feed_forward(self.after_attention(attended, enriched[:, ahead]))
        final, gate = self.after_decoder(fused, local[:, ahead]), None
        outputs = self.output(final).unflatten(-1, (self.shape.channels, -1))
        if self.shortcut:
            outputs = outputs + self.shortcut(batch)
        if self.by_name and expected:
            outputs, gate = self.by_name(batch, expected, final, outputs)
        return Pass(
            outputs,
            Selected(self.select_static.names, static_inputs, of_static),
            Selected(self.select_past.names, past_inputs, of_past),
            Selected(self.select_future.names, future_inputs, of_future),
            attention,
            gate,
        )

    def explain(self, batch: Batch) -> dict[str, Explanation]:
        result, shape = self.run(batch), self.shape
        hidden = batch.hidden_ahead if isinstance(batch, TFTBatch) else ()
        periods = tuple(f"{period:+d}" for period in range(-shape.lookback, shape.horizon))
        views = {
            "attention by period from the origin": Explanation(result.attention.mean(dim=1), periods),
            "static variable weights": static_weights(result.static),
            "past variable weights": past_weights(result.past, batch.past_present),
            "future variable weights": future_weights(result.future, result.past, hidden),
        }
        if result.gate is not None:
            share = result.gate.mean(dim=(1, 2))
            labels = ("the regression on names", "the rest of the network")
            views["weight of the regression"] = Explanation(torch.stack([share, 1 - share], dim=1), labels)
        if self.static.product is not None:
            axes = tuple(map(str, range(self.options.width)))
            views["product embedding"] = Explanation(result.static.inputs[self.static.product][:, 0], axes)
        return {name: view for name, view in views.items() if view.labels}
