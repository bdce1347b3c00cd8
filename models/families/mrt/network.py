"""MRT's forward pass."""

from dataclasses import replace

import torch
from torch import Tensor, nn
from torch.nn import functional

from shelfcast.errors import ConfigError, suggestion
from shelfcast.models.inputs.batch import Batch, Reads, Shape, Variable
from shelfcast.models.inputs.groups import Grouping
from shelfcast.models.layers.features import CategoryEmbeddings
from shelfcast.models.layers.instance_norm import Instance, InstanceNorm
from shelfcast.models.layers.levels import starting_levels, starting_spread
from shelfcast.models.layers.network import Explanation, Network
from shelfcast.models.layers.shortcut import Shortcut
from shelfcast.models.layers.transformer import EncoderLayer

from .auxiliary import KnownTokens, StaticTokens
from .mixer import ChannelMixer
from .modulation import Modulation
from .options import MRTOptions
from .patching import MultipleResolutionPatching, ReverseSplitter

_GAINS_BESIDE_POOLED = (0.25, 0.03)
"""Of the tokens and of the shortcut. The pooled model leaves little to correct, and the shortcut starts from recent
sales, which would only disturb its forecast."""


class MRT(Network):
    Options = MRTOptions
    fewest_groups = 6

    def __init__(self, shape: Shape, options: MRTOptions) -> None:
        super().__init__(shape, options)
        self.reads = Reads.with_shortcut(options.shortcut)
        size, resolutions, self.options = options.width, options.resolutions, options
        self.grouping = _channels_by_key(shape, options.channels) if options.channels else None
        self.instance_norm = InstanceNorm(shape, options.instance_norm, options.standardise)
        self.patching = (
            MultipleResolutionPatching(shape.lookback, resolutions, 2, size) if options.past_tokens else None
        )

        def known_tokens(widths: list[int], count: int) -> KnownTokens | None:
            return (
                KnownTokens(widths, shape.lookback + shape.horizon, resolutions, count, size)
                if widths and count
                else None
            )

        self._shared = [place for place, variable in enumerate(shape.known) if variable.channel is None]
        self._prices = {variable.channel: variable.start for variable in shape.known if variable.channel is not None}
        shared: list[Variable] = [*shape.calendar, *(shape.known[place] for place in self._shared), *shape.observed]
        self.global_known = known_tokens([variable.stop - variable.start for variable in shared], options.global_tokens)
        self.specific_known = known_tokens(
            [1] * (bool(self._prices) + options.shortcut * len(shape.seasonal)), options.specific_tokens
        )

        self.categories = CategoryEmbeddings(shape, size)
        self.numbers = nn.Parameter(0.2 * torch.randn(len(shape.static_numbers), size))
        self.channel_dummies = nn.Parameter(0.2 * torch.randn(shape.channels, size))
        self.summary = nn.Linear(len(shape.summary) + 1, size) if options.shortcut else None
        variables = len(shape.categories) + len(shape.static_numbers) + 1
        self.static = StaticTokens(variables, options.static_tokens) if options.static_tokens else None

        counts = {
            "past": sum(resolutions),
            "static": self.static.count if self.static else 0,
            "global known": options.global_tokens * bool(self.global_known),
            "specific known": options.specific_tokens * bool(self.specific_known),
        }
        channels = shape.channels * (self.grouping.size if self.grouping else 1)
        self.mixer = ChannelMixer(channels, sum(counts.values()), options) if options.cross_tokens else None
        self.token_counts = {
            group: count for group, count in (counts | {"cross-series": options.cross_tokens}).items() if count
        }

        self.positions = nn.Parameter(0.2 * torch.randn(sum(self.token_counts.values()), size))
        self.layers = nn.ModuleList(EncoderLayer(options) for _ in range(options.layers))
        self.head = ReverseSplitter(shape.horizon, resolutions, size, shape.outputs)
        modulated = options.shortcut and options.modulation
        start = starting_levels(shape) if modulated or options.instance_norm == "none" else starting_spread(shape)
        self.bias = nn.Parameter(start.repeat(shape.channels))
        self.shortcut = Shortcut(shape) if options.shortcut else None
        self.modulation = Modulation(shape, size, self.shortcut.leads.shape[1]) if self.shortcut and modulated else None
        self._gains = _GAINS_BESIDE_POOLED if "pooled_demand" in shape.seasonal else (1.0, 1.0)

    def forward(self, batch: Batch) -> Tensor:
        tokens, instance = self.tokens(batch)
        hidden = tokens.flatten(0, 1)
        for layer in self.layers:
            hidden = layer(hidden, self.token_counts["past"] if layer is self.layers[-1] else None)
        raw = self.head(hidden).unflatten(0, tokens.shape[:2]).transpose(1, 2) / len(self.options.resolutions)
        bias = self.bias.view(self.shape.channels, -1)
        if self.shortcut and self.modulation:
            states, encoded = self.shortcut.states(batch), hidden.unflatten(0, tokens.shape[:2])
            raw = self.instance_norm.reverse(raw, replace(instance, centre=torch.zeros_like(instance.centre)))
            own, direct = raw + self.modulation(batch, encoded, states), self.shortcut(batch, hidden=states)
            return bias + self._gains[0] * own + self._gains[1] * direct
        raw = self.instance_norm.reverse(raw + bias, instance)
        return raw + self.shortcut(batch, instance.centre) if self.shortcut else raw

    def tokens(self, batch: Batch) -> tuple[Tensor, Instance]:
        """The transformer's input, [B, C, tokens, width], in the order of `token_counts`."""
        past, instance = self.instance_norm(batch.past_target, batch.past_observed)
        missing = batch.past_present[..., None] & ~batch.past_observed
        if self.patching:
            groups = [self.patching(torch.stack([past, missing], dim=-1).transpose(1, 2))]
        else:
            groups = [past.new_zeros(len(batch), self.shape.channels, self.token_counts["past"], self.options.width)]
        if self.static:
            groups.append(self.static(self._static_base(batch, instance)))
        if self.global_known:
            groups.append(
                self.global_known(*self._global_variables(batch))[:, None].expand(-1, self.shape.channels, -1, -1)
            )
        if self.specific_known:
            groups.append(self.specific_known(*self._specific_variables(batch, instance)))
        tokens = torch.cat(groups, dim=2)
        if self.mixer:
            members = self.grouping.size if self.grouping else 1
            together = (tokens * batch.member[:, None, None, None] if self.grouping else tokens).unflatten(
                0, (-1, members)
            )
            cross = self.mixer(together.flatten(1, 2)).repeat_interleave(members, dim=0)
            tokens = torch.cat([tokens, cross.expand(-1, self.shape.channels, -1, -1)], dim=2)
        return tokens + self.positions, instance

    def explain(self, batch: Batch) -> dict[str, Explanation]:
        hidden, shares = self.tokens(batch)[0].flatten(0, 1), []
        for layer in self.layers:
            assert isinstance(layer, EncoderLayer)
            shares.append(layer.attention(hidden, self.token_counts["past"]))
            hidden = layer(hidden)
        by_token = torch.stack(shares).mean(dim=0).unflatten(0, (len(batch), -1)).mean(dim=1)
        by_group = torch.stack(
            [part.sum(dim=1) for part in by_token.split(list(self.token_counts.values()), dim=1)], dim=1
        )
        return {"attention by token group": Explanation(by_group, tuple(self.token_counts))}

    def _static_base(self, batch: Batch, instance: Instance) -> Tensor:
        """[B, C, variables, width]: the shared variables, then the channel's dummy."""
        shared = torch.cat([self.categories(batch.categories), batch.static_numbers[..., None] * self.numbers], dim=1)
        dummies = self.channel_dummies.expand(len(batch), -1, -1)
        if self.summary:
            dummies = dummies + self.summary(torch.cat([batch.summary, instance.centre.mT], dim=-1))
        return torch.cat([shared[:, None].expand(-1, self.shape.channels, -1, -1), dummies[:, :, None]], dim=2)

    def _global_variables(self, batch: Batch) -> tuple[Tensor, Tensor]:
        """Values and missing flags over L + H periods. Observed columns are missing throughout the horizon."""
        shape, ahead = self.shape, (0, 0, 0, self.shape.horizon)
        known = [batch.known[..., shape.known[place].columns] for place in self._shared]
        values = torch.cat([batch.calendar, *known, functional.pad(batch.observed, ahead)], dim=-1)
        missing = torch.cat(
            [batch.known_missing[..., self._shared], functional.pad(batch.observed_missing, ahead, value=True)], dim=-1
        )
        return values, functional.pad(missing, (len(shape.calendar), 0))

    def _specific_variables(self, batch: Batch, instance: Instance) -> tuple[Tensor, Tensor]:
        """[B, C, L + H, variables]: each target's price, then its seasonal values."""
        values, missing = [], []
        if self._prices:
            unpriced = torch.zeros_like(batch.known[..., 0])
            prices = [
                batch.known[..., self._prices[c]] if c in self._prices else unpriced for c in range(self.shape.channels)
            ]
            values.append(torch.stack(prices, dim=1)[..., None])
            missing.append(torch.zeros_like(values[0], dtype=torch.bool))
        if self.options.shortcut:
            before = (0, 0, self.shape.lookback, 0)
            seasonal = (batch.seasonal - instance.centre[..., None]) * batch.seasonal_observed
            values.append(functional.pad(seasonal.transpose(1, 2), before))
            missing.append(functional.pad(~batch.seasonal_observed.transpose(1, 2), before))
        return torch.cat(values, dim=-1), torch.cat(missing, dim=-1)


def _channels_by_key(shape: Shape, key: str) -> Grouping:
    """Series that differ only in this key form one sample, each in the channel of its code."""
    keys = [name for name in shape.keys if name in shape.categories]
    if key not in keys:
        raise ConfigError(f"`model_options.mrt.channels`: '{key}' is not a key, or is a date. {suggestion(key, keys)}")
    return Grouping(by=tuple(name for name in shape.keys if name != key), size=shape.categories[key], place_by=key)
