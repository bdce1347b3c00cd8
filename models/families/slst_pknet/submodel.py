"""One sub-model: a CNN, short- and long-term LSTMs, prior knowledge and a regression."""

import torch
from torch import Tensor, nn

from shelfcast.models.inputs.batch import Batch, Shape

from .options import SLSTPKNetOptions
from .prior_knowledge import PriorKnowledge, PromotionSales
from .recall import AROUND, RecallBatch, promotions
from .series import Series, marketing_width
from .stages import TwoLayerCNN, TwoStageLSTM


class SubModel(nn.Module):
    def __init__(self, shape: Shape, options: SLSTPKNetOptions, related: bool, marketing: bool) -> None:
        super().__init__()
        size, channels, dropout = options.width, shape.channels, options.dropout
        self.shape, self.reads = shape, (related, marketing)
        self._short_start = max(0, shape.lookback - options.short_term)
        inputs = channels * (2 + related * options.related) + marketing * marketing_width(shape)
        self.cnn = TwoLayerCNN(inputs, size, options.kernel, dropout)
        self.short = TwoStageLSTM(size, channels, dropout) if options.short_term else None
        self.long = TwoStageLSTM(size, channels, dropout) if options.long_term else None
        stretches = min(len(promotions(shape)), 1) if options.by_name else len(promotions(shape))
        self.prior = PriorKnowledge(stretches) if options.long_term and options.prior_knowledge else None
        direct = self.prior and options.promotion_sales and stretches and not options.by_name
        self.promotion_sales = PromotionSales(shape, size) if direct else None
        self.long_mixture = nn.Parameter(torch.ones(2)) if self.prior else None
        self.regression = nn.Linear(size * (bool(self.short) + bool(self.long)), channels * shape.outputs, bias=False)
        if options.shortcut:
            self.regression.weight.data *= 0.2

    def forward(self, batch: Batch, series: Series, context: Tensor | float) -> tuple[Tensor, list[Tensor]]:
        """Outputs [B, H, C, outputs], and the estimates of each two-stage LSTM, [B, 1 + H, C]."""
        horizon, inputs = self.shape.horizon, series.read_by(*self.reads)
        window = self.shape.lookback + horizon
        seen, inferred = self.cnn(inputs[:, :window], context)
        results = []
        if self.short:
            results.append(self.short(seen[:, self._short_start :], inferred[:, self._short_start :], horizon))
        if self.long:
            ahead, estimates = self.long(seen, inferred, horizon)
            ahead = self._with_prior_knowledge(ahead, inputs[:, window:], batch)
            if self.promotion_sales:
                ahead = ahead + self.promotion_sales(batch.calendar, series.sales)
            results.append((ahead, estimates))
        outputs = self.regression(torch.cat([states for states, _ in results], dim=-1))
        return outputs.unflatten(-1, (self.shape.channels, -1)), [estimates for _, estimates in results]

    def _with_prior_knowledge(self, ahead: Tensor, recalled: Tensor, batch: Batch) -> Tensor:
        if self.prior is None or self.long is None or self.long_mixture is None:
            return ahead
        assert isinstance(batch, RecallBatch)
        season = self.shape.horizon + AROUND - 1
        states = self.long.states(*self.cnn(recalled[:, :season]))
        if recalled.shape[1] > season:
            each = recalled[:, season:].reshape(-1, AROUND, recalled.shape[2])
            promoted = self.long.states(*self.cnn(each)).reshape(len(batch), -1, states.shape[2])
            states = torch.cat([states, promoted], dim=1)
        knowledge = self.prior(ahead, states, batch.recalled_distance, batch.recalled_observed.any(dim=-1))
        return self.long_mixture[0] * ahead + self.long_mixture[1] * knowledge
