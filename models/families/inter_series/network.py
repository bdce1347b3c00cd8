"""The Inter-Series Transformer's forward pass."""

import math
from typing import Self

import torch
from torch import Tensor, nn

from shelfcast.data.panel.windows import Span, Windows
from shelfcast.models.inputs.batch import Batch, Reads, Shape, width
from shelfcast.models.inputs.dataset import WindowDataset
from shelfcast.models.inputs.groups import Grouping
from shelfcast.models.inputs.long_past.partners import Partners, periods_searched, read_residuals, with_partners
from shelfcast.models.layers.features import static_features, static_width
from shelfcast.models.layers.levels import starting_levels
from shelfcast.models.layers.network import Explanation, Network
from shelfcast.models.layers.partner_correction import PartnerCorrection
from shelfcast.models.layers.related_products import RelatedProducts
from shelfcast.models.layers.shortcut import Shortcut

from .features import CategoricalDates, ContinuousDates, Identifiers, LeadMap, sinusoids
from .options import InterSeriesOptions
from .peers import PeerAttention, centred_sales

_ROOM_FOR_NEW_SERIES = 1.1


class InterSeries(Network):
    Options = InterSeriesOptions
    one_group: Tensor
    """Stored with the weights, so that series keep their groups when a model is warm-started with more of them."""
    positions: Tensor | None

    def __init__(self, shape: Shape, options: InterSeriesOptions) -> None:
        super().__init__(shape, options)
        self.reads = Reads.with_shortcut(options.shortcut)
        self.options = options
        small = options.group_by is None and _most_series(shape) <= options.one_group_up_to
        self.register_buffer("one_group", torch.tensor([small], dtype=torch.long))
        self.related = RelatedProducts(shape, options.group_by, options.group_size) if options.store_groups else None
        follows = options.peer_attention and options.leaders and shape.levels > 1
        self.correction = PartnerCorrection(shape) if follows else None
        self.long_past = periods_searched(shape) if follows else 0
        keys_of = shape if options.peer_keys else None
        self.peers = PeerAttention(shape.lookback, options.peer_heads, keys_of) if options.peer_attention else None
        self.identifiers = Identifiers(shape, options)
        self.dates = ContinuousDates(shape) if options.dates == "continuous" else CategoricalDates(shape)

        size = options.heads * math.ceil((options.width + self.identifiers.size) / options.heads)
        constant = self.identifiers.numbers + (static_width(shape) if options.shortcut else len(shape.static_numbers))
        shared = constant + width(shape.known) + len(shape.known) + self.dates.size
        sales = (1 + options.peer_attention) * shape.channels
        past = sales + shape.channels + width(shape.observed) + len(shape.observed)
        seasonal = options.shortcut * 2 * shape.channels * len(shape.seasonal)
        self.project_past = nn.Linear(shared + past, size - self.identifiers.size)
        self.lead_map = LeadMap(shape, 1 + options.peer_attention) if options.lead_map else None
        future = (1 + options.lead_map) * sales + seasonal
        self.project_future = nn.Linear(shared + future, size - self.identifiers.size)
        encoding = sinusoids(shape.lookback + shape.horizon, size) if options.dates == "positional" else None
        self.register_buffer("positions", encoding, persistent=False)

        sizes, layers = (size, options.heads, options.feed_forward, options.dropout), range(options.layers)
        self.encoder = nn.ModuleList(nn.TransformerEncoderLayer(*sizes, batch_first=True) for _ in layers)
        self.decoder = nn.ModuleList(nn.TransformerDecoderLayer(*sizes, batch_first=True) for _ in layers)
        self.output = nn.Linear(size, shape.channels * shape.outputs)
        with torch.no_grad():
            self.output.weight.mul_(0.1)
            self.output.bias.copy_(starting_levels(shape).repeat(shape.channels))
        self.shortcut = Shortcut(shape) if options.shortcut else None

    @property
    def grouping(self) -> Grouping | None:  # type: ignore[override]
        options = self.options
        if not options.peer_attention:
            return None
        if self.one_group:
            size = min(_ROOM_FOR_NEW_SERIES * _most_series(self.shape), options.one_group_up_to)
            return Grouping(by=(), size=math.ceil(size))
        if self.related:
            return self.related.grouping
        return Grouping(self.shape.clusters if options.group_by is None else options.group_by, options.group_size)

    def group_as(self, first: Self) -> None:
        self.one_group.copy_(first.one_group)
        if self.related and first.related:
            self.related.load_state_dict(first.related.state_dict())

    def fit_statistics(self, dataset: WindowDataset, span: Span) -> None:
        if self.related:
            self.related.choose(dataset.panel, whole_stores=True)

    def inputs(self, dataset: WindowDataset, windows: Windows) -> Batch:
        batch = super().inputs(dataset, windows)
        return batch.joined(read_residuals(dataset, windows)) if self.correction else batch

    def forward(self, batch: Batch) -> Tensor:
        """Each member is encoded once, however many attend to it. Empty places skip the transformer."""
        batch = with_partners(batch, self.grouping.size, self.options.leaders) if self.grouping else batch
        members = batch.member.nonzero()[:, 0]
        informed = [self.peers(batch, self.grouping.size)[members]] if self.peers and self.grouping else []
        raw = self._transform(own := batch[members], informed)
        if self.correction and isinstance(own, Partners):
            raw = self.correction(raw, own)
        return raw.new_zeros(len(batch), *raw.shape[1:]).index_copy(0, members, raw)

    def explain(self, batch: Batch) -> dict[str, Explanation]:
        if not (self.peers and self.grouping):
            return {}
        places, channels = self.grouping.size, self.shape.channels
        batch = with_partners(batch, places, self.options.leaders)
        weights = self.peers.weights(batch, places).mean(dim=1).view(-1, places, channels, places, channels)
        weights = weights.sum(dim=4).mean(dim=2)
        volume = batch.scale.sum(dim=1).view(-1, places)
        itself = torch.eye(places, dtype=torch.bool, device=volume.device)
        larger = volume[:, None] > volume[..., None]
        by_volume = torch.stack([(weights * kind).sum(dim=-1) for kind in (itself, larger, ~larger & ~itself)], dim=-1)
        return {
            "attention between series": Explanation(weights.flatten(0, 1), tuple(f"place {p}" for p in range(places))),
            "attention by volume": Explanation(by_volume.flatten(0, 1), ("itself", "larger peers", "smaller peers")),
        }

    def _transform(self, batch: Batch, informed: list[Tensor]) -> Tensor:
        """The transformer that all series share. A window with no history attends to its last period."""
        past, future = self._tokens(batch, informed)
        padding = ~batch.past_present
        padding[:, -1] = False
        causal = nn.Transformer.generate_square_subsequent_mask(self.shape.horizon, future.device)
        for layer in self.encoder:
            past = layer(past, src_key_padding_mask=padding)
        for layer in self.decoder:
            future = layer(future, past, tgt_mask=causal, tgt_is_causal=True, memory_key_padding_mask=padding)
        raw = self.output(future).unflatten(-1, (self.shape.channels, self.shape.outputs))
        return raw + self.shortcut(batch) if self.shortcut else raw

    def _tokens(self, batch: Batch, informed: list[Tensor]) -> list[Tensor]:
        """[B, L, size] and [B, H, size]: each period's numbers, projected, beside the keys' embeddings."""
        parts = [self.shape.lookback, self.shape.horizon]
        keys, attributes = self.identifiers(batch.categories)
        constant = torch.cat([attributes, static_features(batch) if self.shortcut else batch.static_numbers], dim=-1)
        shared = [batch.known, batch.known_missing, self.dates(batch.calendar), _repeated(constant, sum(parts))]
        before, after = torch.cat(shared, dim=-1).split(parts, dim=1)
        sales = centred_sales(batch)
        past = [before, sales, batch.past_observed, batch.observed, batch.observed_missing, *informed]
        future = [after, *(_repeated(part[:, -1], self.shape.horizon) for part in (sales, *informed))]
        if self.lead_map:
            future.append(self.lead_map([sales, *informed]))
        if self.shortcut:
            future += [batch.seasonal.flatten(2), batch.seasonal_observed.flatten(2)]
        projected = self.project_past(torch.cat(past, dim=-1)), self.project_future(torch.cat(future, dim=-1))
        tokens = [torch.cat([part, _repeated(keys, part.shape[1])], dim=-1) for part in projected]
        if self.positions is None:
            return tokens
        return [part + encoding for part, encoding in zip(tokens, self.positions.split(parts), strict=True)]


def _most_series(shape: Shape) -> float:
    """A bound on the number of series. A key that is a date is no category, and sets none."""
    return math.prod(shape.categories.get(key, math.inf) - 1 for key in shape.keys)


def _repeated(values: Tensor, periods: int) -> Tensor:
    return values[:, None].expand(-1, periods, -1)
