"""SLST-PKNet's forward pass."""

from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor, nn
from torch.nn import functional

from shelfcast.config import Config
from shelfcast.data.large.compacted import Reach
from shelfcast.data.panel.windows import Span, Windows
from shelfcast.models.inputs.batch import Batch, Reads, Shape, Truth
from shelfcast.models.inputs.dataset import WindowDataset
from shelfcast.models.inputs.groups import Grouping
from shelfcast.models.inputs.long_past.partners import Partners, periods_searched, read_residuals, with_partners
from shelfcast.models.inputs.preprocessor import Preprocessor
from shelfcast.models.layers.features import CategoryEmbeddings, static_features, static_width
from shelfcast.models.layers.levels import MEAN_SHARPNESS, raise_levels, starting_spread
from shelfcast.models.layers.network import Explanation, Network
from shelfcast.models.layers.partner_correction import PartnerCorrection
from shelfcast.models.layers.related_products import RelatedProducts
from shelfcast.models.layers.shortcut import Shortcut

from .last_time import Repeat, recall_last_time
from .linear import Cointegration
from .options import SLSTPKNetOptions
from .recall import promotions, ticks_recalled, with_recall
from .series import Series, Units
from .submodel import SubModel

_PERSISTENCE_GAIN = 4.0
_LINEAR_WEIGHT = 0.25
_PARTNERS = "regression on partners"


@dataclass(frozen=True)
class Pass:
    """The outputs, and what led to them."""

    outputs: Tensor
    units: Units
    shifts: dict[str, Tensor]
    """How far each part moved the forecast, [B, H, C], in `units`."""
    estimates: Tensor
    """[two-stage LSTMs, B, 1 + H, C], in `units`."""
    cointegrated: Tensor | None
    """[B, C]: the share of ranges in which the target has a partner."""
    led: Tensor | None
    """[B, C]: 1 where the long range shows a leader among the other products."""


class SLSTPKNet(Network):
    Options = SLSTPKNetOptions

    def __init__(self, shape: Shape, options: SLSTPKNetOptions) -> None:
        super().__init__(shape, options)
        self.reads = Reads.with_shortcut(options.shortcut)
        self.options = options
        sought = options.related and options.group_size
        most = max(options.group_size or 0, 1 + options.related)
        self.related = RelatedProducts(shape, options.related_by, most) if sought else None
        self.submodels = nn.ModuleDict({name: SubModel(shape, options, *reads) for name, reads in _kinds(options)})
        short = Cointegration.applies(shape, options) and not options.long_range
        self.cointegration = Cointegration(shape, options) if short else None
        amounts = shape.levels > 1
        long = amounts and options.cointegration and options.long_range and options.related
        self.correction = PartnerCorrection(shape) if long else None
        self._recalls = options.long_term and options.prior_knowledge
        repeats = amounts and self._recalls and options.by_name and options.promotion_sales and promotions(shape)
        self.repeat = Repeat(shape) if repeats else None
        self.long_past = periods_searched(shape) if long or repeats else 0
        self.combination = nn.Parameter(
            torch.tensor([_LINEAR_WEIGHT] + [1 / len(self.submodels)] * len(self.submodels))
        )
        self.bias = nn.Parameter(starting_spread(shape).repeat(shape.channels))
        self.context = Context(shape, options.width) if options.shortcut else None
        self.start = Shortcut(shape) if options.shortcut else Persistence(shape)

    @property
    def grouping(self) -> Grouping | None:  # type: ignore[override]
        options = self.options
        if not options.related:
            return None
        if self.related:
            return self.related.grouping
        return Grouping(self.shape.clusters if options.related_by is None else options.related_by, 1 + options.related)

    def group_as(self, first: Self) -> None:
        if self.related and first.related:
            self.related.load_state_dict(first.related.state_dict())

    def fit_statistics(self, dataset: WindowDataset, span: Span) -> None:
        if self.related:
            self.related.choose(dataset.panel, whole_stores=False)

    def reach(self, config: Config, preprocessor: Preprocessor) -> Reach:
        return Reach(ticks_recalled(self.shape, config, preprocessor, self.options), self.long_past)

    def inputs(self, dataset: WindowDataset, windows: Windows) -> Batch:
        batch = super().inputs(dataset, windows)
        if self._recalls:
            batch = with_recall(batch, dataset, windows, self.options)
        if self.repeat:
            batch = batch.joined(recall_last_time(dataset, windows, self.long_past))
        return batch.joined(read_residuals(dataset, windows)) if self.correction else batch

    def forward(self, batch: Batch) -> Tensor:
        return self.run(batch).outputs

    def forward_with_penalty(self, batch: Batch, truth: Truth) -> tuple[Tensor, Tensor | float]:
        """The absolute errors of the first stages in the last period, and of the second stages in the horizon."""
        result = self.run(batch)
        sales = torch.cat([batch.past_target[:, -1:], (truth.target / batch.scale[:, None]).asinh()], dim=1)
        used = torch.cat([batch.past_observed[:, -1:], truth.usable & ~truth.sold_out], dim=1)
        errors = (result.estimates - result.units.standard(sales)).abs().mean(dim=0) * result.units.unit * used
        first, second = (errors[:, stage].sum() / used[:, stage].sum().clamp(min=1) for stage in (0, slice(1, None)))
        return result.outputs, self.options.stage_weight * (first + second)

    def run(self, batch: Batch) -> Pass:
        shape, units = self.shape, Units.of(batch)
        size = self.grouping.size if self.grouping else 1
        batch = with_partners(batch, size, self.options.related)
        series = Series.of(batch, units, size, self.options.related)
        context = self.context(batch, units) if self.context else 0.0
        outputs = raise_levels(self.start(batch, units.mean), units.mean, shape)
        start = outputs[..., : shape.levels].mean(dim=-1)

        members = batch.member.nonzero()[:, 0]
        read = batch[members], series[members], context[members] if isinstance(context, Tensor) else context

        def in_place(values: Tensor) -> Tensor:
            """Empty places skip the sub-models."""
            return values.new_zeros(len(batch), *values.shape[1:]).index_copy(0, members, values)

        learned, shifts, estimates, cointegrated = self.bias.view(shape.channels, -1), {}, [], None
        for weight, (name, submodel) in zip(self.combination[1:], self.submodels.items(), strict=True):
            part, own_estimates = submodel(*read)
            part, own_estimates = in_place(part), [in_place(each) for each in own_estimates]
            learned, shifts[name] = learned + weight * part, weight * part[..., shape.levels - 1]
            estimates += own_estimates
        if self.cointegration:
            shift, cointegrated = self.cointegration(batch, series, units.standard(start))
            shifts[_PARTNERS] = self.combination[0] * shift
            learned = raise_levels(learned, shifts[_PARTNERS], shape)

        places = torch.arange(shape.outputs, device=outputs.device)
        outputs = outputs + learned * torch.where(places < shape.levels, units.unit[..., None], 1)
        outputs = outputs + _before_softplus(units.mean)[..., None] * (places == shape.levels - 1)
        for name, step in ((_PARTNERS, self.correction), ("the event's last time", self.repeat)):
            if step:
                before, outputs = outputs, step(outputs, batch)
                shifts[name] = (outputs - before)[..., : shape.levels].mean(dim=-1) / units.unit
        led = _is_led(batch) if isinstance(batch, Partners) else None
        return Pass(outputs, units, shifts, torch.stack(estimates), cointegrated, led)

    def explain(self, batch: Batch) -> dict[str, Explanation]:
        result = self.run(batch)
        sizes = torch.stack([shift.abs().mean(dim=(1, 2)) for shift in result.shifts.values()], dim=1)
        views = {"influence by part": Explanation(functional.normalize(sizes, p=1), tuple(result.shifts))}
        if result.cointegrated is not None:
            views["share of short ranges with a partner"] = Explanation(result.cointegrated, self.shape.targets)
        if result.led is not None:
            views["share of series that a related product leads"] = Explanation(result.led, self.shape.targets)
        return views


class Persistence(nn.Module):
    """Moves the forecast from the look-back's mean towards its last value, by a learned share for each lead."""

    def __init__(self, shape: Shape) -> None:
        super().__init__()
        self.shape, self.shares = shape, nn.Parameter(torch.zeros(shape.horizon))

    def forward(self, batch: Batch, mean: Tensor) -> Tensor:
        """[B, H, C, outputs], as a `Shortcut` gives."""
        gap = (batch.past_target[:, -1:] - mean) * batch.past_observed[:, -1:]
        return raise_levels(
            gap.new_zeros(self.shape.outputs), _PERSISTENCE_GAIN * self.shares[:, None] * gap, self.shape
        )


class Context(nn.Module):
    """What the paper does not read, as a term for the first convolution: static columns and seasonal values."""

    def __init__(self, shape: Shape, size: int) -> None:
        super().__init__()
        self.lookback, self.categories = shape.lookback, CategoryEmbeddings(shape, size)
        self.static = nn.Linear(static_width(shape) + shape.channels, size, bias=False)
        self.seasonal = nn.Parameter(torch.zeros(shape.channels * len(shape.seasonal), size))

    def forward(self, batch: Batch, units: Units) -> Tensor:
        """[B, L + H, size]."""
        static = self.static(torch.cat([static_features(batch), units.unit[:, 0]], dim=-1))
        seasonal = (units.standard(batch.seasonal.movedim(-1, 0)).movedim(0, -1) * batch.seasonal_observed).flatten(2)
        ahead = functional.pad(seasonal @ self.seasonal, (0, 0, self.lookback, 0))
        return ahead + (static + self.categories(batch.categories).sum(dim=1))[:, None]


def _is_led(partners: Partners) -> Tensor:
    """[B, C]. A target that follows another target of its own series does not count."""
    windows, channels, _ = partners.partner_scores.shape
    leads = partners.partner_scores.unflatten(-1, (-1, channels)).any(dim=-1)
    others = ~torch.eye(leads.shape[-1], dtype=torch.bool, device=leads.device).repeat(windows // leads.shape[-1], 1)
    return (leads & others[:, None]).any(dim=-1).float()


def _kinds(options: SLSTPKNetOptions) -> list[tuple[str, tuple[bool, bool]]]:
    """Each sub-model's name, and whether it reads related products and marketing features."""
    related, marketing = bool(options.related), options.marketing
    kinds = [("related products", (True, False))] * related + [("marketing", (False, True))] * marketing
    if related and marketing and options.combined:
        kinds = [*kinds * options.separate, ("both", (True, True))]
    return kinds or [("own sales", (False, False))]


def _before_softplus(level: Tensor) -> Tensor:
    """What to add to a level so that it is still that level after the softplus that keeps the mean positive."""
    return (-(-MEAN_SHARPNESS * level.clamp(min=0.5)).exp()).log1p() / MEAN_SHARPNESS
