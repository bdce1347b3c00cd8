"""Each block of MRT against a slow reference that follows the paper's words."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest
import torch
from support.networks import network_and_sampler, small_dataset
from support.shops import daily_sales, daily_settings, dataset_of, fit_family, panel_of
from torch.nn import functional

from shelfcast.data.panel.windows import Windows
from shelfcast.errors import ConfigError
from shelfcast.models.families.mrt import MRT
from shelfcast.models.families.mrt.auxiliary import KnownTokens, StaticTokens
from shelfcast.models.families.mrt.mixer import ChannelMixer
from shelfcast.models.families.mrt.options import MRTOptions
from shelfcast.models.families.mrt.patching import MultipleResolutionPatching, ReverseSplitter, part_lengths
from shelfcast.models.layers.instance_norm import InstanceNorm
from shelfcast.models.layers.transformer import EncoderLayer
from shelfcast.models.training.examples import ExampleLoader

RESOLUTIONS = (1, 2, 3, 4, 6, 8)
SALES = daily_sales(days=60)
TWO_TARGETS = {"targets": ["units", "returns"], "price": {"units": "price"}}


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


@pytest.fixture(scope="module")
def dataset():
    return dataset_of(panel_of(SALES, daily_settings(TWO_TARGETS, horizon=24, train={"lookback": 28})))


@pytest.fixture
def batch(dataset):
    return dataset.inputs(Windows(np.arange(4), np.full(4, dataset.panel.origin - 24)))


def randomised(module):
    for parameter in module.parameters():
        torch.nn.init.normal_(parameter, std=0.3)
    return module.eval()


def patches(sequence, parts):
    """The first `length % parts` patches are one longer, and the others get a zero on the left."""
    base, start = len(sequence) // parts, 0
    for part in range(parts):
        length = base + 1 if part < len(sequence) - base * parts else base
        yield torch.cat([torch.zeros(base + 1 - length, *sequence.shape[1:]), sequence[start : start + length]])
        start += length


def test_the_papers_settings_give_52_tokens(dataset, batch):
    network = MRT(dataset.shape, MRTOptions(preset="paper", shortcut=False))
    assert network.tokens(batch)[0].shape == (4, 2, 52, 64)
    assert list(network.token_counts.values()) == [24, 4, 8, 8, 8]


@pytest.mark.parametrize(
    ("setting", "left"), [("static_tokens", 48), ("global_tokens", 44), ("specific_tokens", 44), ("cross_tokens", 44)]
)
def test_each_token_group_can_be_switched_off(dataset, batch, setting, left):
    network = MRT(dataset.shape, MRTOptions(preset="paper", **{setting: 0}))
    assert network.tokens(batch)[0].shape[2] == left
    assert network(batch).shape == (4, 24, 2, dataset.shape.outputs)


def test_without_past_tokens_past_sales_do_not_matter(dataset, batch):
    other = replace(batch, past_target=batch.past_target + 1)
    for past_tokens in (True, False):
        network = randomised(
            MRT(dataset.shape, MRTOptions(past_tokens=past_tokens, shortcut=False, instance_norm="none"))
        )
        assert torch.equal(network(batch), network(other)) is not past_tokens


def test_channels_meet_only_in_the_mixer(dataset, batch):
    other = replace(batch, past_target=batch.past_target * torch.tensor([1.0, 2.0]))
    for cross_tokens in (0, 8):
        network = randomised(MRT(dataset.shape, MRTOptions(cross_tokens=cross_tokens, shortcut=False, norm="layer")))
        assert torch.equal(network(batch)[:, :, 0], network(other)[:, :, 0]) is (cross_tokens == 0)


def test_longer_parts_come_first():
    assert part_lengths(28, 8) == [4, 4, 4, 4, 3, 3, 3, 3]


@pytest.mark.parametrize("length", [5, 24, 37])
def test_patching(length):
    block, series = MultipleResolutionPatching(length, RESOLUTIONS, 1, 6), torch.randn(length)
    expected = [
        patcher.project.weight @ patch
        for parts, patcher in zip(RESOLUTIONS, block.patchers, strict=True)
        for patch in patches(series, parts)
    ]
    torch.testing.assert_close(block(series[:, None]), torch.stack(expected))


@pytest.mark.parametrize("length", [7, 52])
def test_known_tokens(length):
    """Variable 0 is a number and variable 1 a category of three. The first two periods are padding."""
    block = randomised(KnownTokens([1, 3], length, RESOLUTIONS, 8, 6))
    numbers, codes, missing = torch.randn(length), torch.randint(3, (length,)), torch.rand(length, 2) < 0.3
    missing[:2] = False
    by_period = torch.zeros(length, 6)
    for period in range(2, length):
        base = [numbers[period] * block.vectors[0], block.vectors[1 + codes[period]]]
        for variable in range(2):
            token = block.missing_vectors[variable] if missing[period, variable] else base[variable]
            by_period[period] += block.mix[variable] * token
    bases = block.bases.split([length // parts + 1 for parts in RESOLUTIONS])
    combined = [
        basis @ patch for parts, basis in zip(RESOLUTIONS, bases, strict=True) for patch in patches(by_period, parts)
    ]
    expected = block.compress(torch.stack(combined).T).T

    values = torch.cat([numbers[:, None], functional.one_hot(codes, 3)], dim=1) * ~missing[:, [0, 1, 1, 1]]
    values[:2] = 0
    torch.testing.assert_close(block(values, missing), expected)


def test_static_tokens_are_direct_when_few_and_condensed_when_many():
    base, condensed = torch.randn(5, 6), StaticTokens(5, most=2)
    assert torch.equal(StaticTokens(5, most=5)(base), base)
    weight, bias = condensed.condense.weight, condensed.condense.bias
    expected = [
        sum(weight[token, variable] * base[variable] for variable in range(5)) + bias[token] for token in range(2)
    ]
    torch.testing.assert_close(condensed(base), torch.stack(expected))


def test_channel_mixer():
    block = randomised(ChannelMixer(3, 5, MRTOptions(width=8, cross_tokens=2, norm="layer")))
    tokens, squeezed = torch.randn(3, 5, 8), torch.zeros(3, 2, 8)
    for channel, latent in np.ndindex(3, 8):
        mixed = tokens[channel, :, latent] + block.across_tokens(block.before_tokens(tokens)[channel, :, latent])
        squeezed[channel, :, latent] = block.squeeze_tokens(mixed)
    expected = torch.zeros(2, 8)
    for token, latent in np.ndindex(2, 8):
        mixed = squeezed[:, token, latent] + block.across_channels(block.before_channels(squeezed)[:, token, latent])
        expected[token, latent] = block.squeeze_channels(mixed)[0]
    torch.testing.assert_close(block(tokens[None])[0, 0], expected)


@pytest.mark.parametrize("horizon", [1, 7, 24])
def test_reverse_splitter(horizon):
    block, tokens = randomised(ReverseSplitter(horizon, RESOLUTIONS, 6, 2)), torch.randn(24, 6)
    remaining, expected = iter(tokens), torch.zeros(horizon, 2)
    for parts, project in zip(RESOLUTIONS, block.projections, strict=True):
        pieces = [project(next(remaining)).view(-1, 2) for _ in range(parts)]
        expected += torch.cat([piece if part < horizon % parts else piece[:-1] for part, piece in enumerate(pieces)])
    torch.testing.assert_close(block(tokens), expected)


def test_encoder_layer_matches_torchs():
    layer = randomised(EncoderLayer(MRTOptions(width=16, heads=4, feed_forward=8, norm="layer")))
    reference = torch.nn.TransformerEncoderLayer(16, 4, 8, dropout=0, activation="gelu", batch_first=True)
    reference.self_attn.in_proj_weight.data = torch.cat([layer.query.weight, layer.key_value.weight])
    reference.self_attn.in_proj_bias.data = torch.cat([layer.query.bias, layer.key_value.bias])
    reference.self_attn.out_proj, reference.linear1, reference.linear2 = (
        layer.merge,
        layer.feed_forward[0],
        layer.feed_forward[3],
    )
    reference.norm1, reference.norm2 = layer.after_attention, layer.after_feed_forward
    tokens = torch.randn(2, 9, 16)
    torch.testing.assert_close(layer(tokens, queries=5), reference(tokens)[:, :5])


@pytest.mark.parametrize("standardise", [False, True])
def test_instance_norm_takes_off_the_last_known_value_and_puts_it_back(dataset, standardise):
    shape = replace(dataset.shape, targets=("units",), levels=1)
    block = randomised(InstanceNorm(shape, "last", standardise))
    past, observed = torch.tensor([0.0, 1, 5, 0]).view(1, 4, 1), torch.tensor([False, True, True, False]).view(1, 4, 1)
    normalised, instance = block(past, observed)
    assert instance.centre.item() == 5
    assert not normalised[~observed].any()
    torch.testing.assert_close(block.reverse(normalised[..., None], instance)[..., 0][observed], past[observed])


def test_stores_as_channels_inform_each_other_and_no_other_product():
    settings = daily_settings(model_options={"mrt": {"channels": "store", "norm": "layer"}})
    predictor = fit_family("mrt", panel_of(SALES, settings), steps=5)
    reversed_sales = pl.when((pl.col("store") == "s0") & (pl.col("product") == "p0")).then(pl.col("units").reverse())
    changed = SALES.with_columns(units=reversed_sales.otherwise("units"))
    before, after = (predictor.forecast(panel_of(sales, settings)) for sales in (SALES, changed))
    moved = before.filter(before["mean"] != after["mean"]).select("store", "product").unique()
    assert sorted(moved.rows()) == [("s0", "p0"), ("s1", "p0"), ("s2", "p0")]


def test_a_step_over_stores_holds_several_products_and_dates():
    network, sampler = network_and_sampler(small_dataset(), "mrt", channels="store")
    assert len(next(ExampleLoader(network, sampler, 1, np.random.default_rng(0))).batch) == 6 * network.grouping.size


def test_channels_must_be_a_key(dataset):
    with pytest.raises(ConfigError, match="Did you mean 'store'"):
        MRT(dataset.shape, MRTOptions(channels="stores"))


def test_attention_by_token_group_sums_to_one(dataset, batch):
    view = MRT(dataset.shape, MRTOptions()).eval().explain(batch)["attention by token group"]
    assert view.labels == ("past", "static", "global known", "specific known", "cross-series")
    torch.testing.assert_close(view.values.sum(dim=1), torch.ones(4))
