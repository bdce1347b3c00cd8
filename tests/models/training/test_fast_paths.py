"""What training does for speed, against the slow and obvious way."""

import warnings

import numpy as np
import polars as pl
import pytest
import torch
from support.shops import daily_sales, daily_settings, dataset_of, day, panel_of
from torch import nn
from torch.nn import functional
from torch.optim.optimizer import register_optimizer_step_post_hook

from shelfcast.data.panel.windows import Span, Windows
from shelfcast.models.families import FAMILIES, implementation
from shelfcast.models.inputs.batch import Reads
from shelfcast.models.inputs.groups import Groups
from shelfcast.models.layers import attention
from shelfcast.models.layers.anchor import Anchor
from shelfcast.models.layers.dropout import Dropout
from shelfcast.models.layers.levels import raise_levels
from shelfcast.models.layers.network import Network
from shelfcast.models.layers.transformer import EncoderLayer, TransformerOptions
from shelfcast.models.training.examples import Example, ExampleLoader
from shelfcast.models.training.model import Budget, FitJob
from shelfcast.models.training.objective import objective
from shelfcast.models.training.sampler import Sampler
from shelfcast.models.training.schedule import TrainingSchedule
from shelfcast.models.training.trainer import train_network

NETWORKS = [family for family in FAMILIES if issubclass(implementation(family), Network)]


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


@pytest.fixture(scope="module")
def dataset():
    return dataset_of(panel_of(daily_sales(days=60), daily_settings({"targets": ["units", "returns"]})))


def network_and_sampler(dataset, family, **options):
    """With random weights throughout, so that no path is silent."""
    kind = implementation(family)
    known = {name: value for name, value in options.items() if name in kind.Options.model_fields}
    network = kind(dataset.shape, kind.Options(**known))
    network.prepare(dataset.names(dataset.panel.everyone))
    for weight in network.parameters():
        nn.init.normal_(weight, std=0.1)
    groups = Groups(network.grouping, dataset, None) if network.grouping else None
    return network, Sampler(dataset, Span.before(dataset.panel, dataset.panel.origin), groups, network.forks)


def assert_same_with_gradients(result, expected, inputs, tolerance=1e-4):
    direction = torch.randn(result.shape)
    gradients = [torch.autograd.grad(each, inputs, direction, materialize_grads=True) for each in (result, expected)]
    torch.testing.assert_close((result, gradients[0]), (expected, gradients[1]), atol=tolerance, rtol=tolerance)


@pytest.mark.parametrize("attend", [attention.attend_by_columns, attention._by_library])
@pytest.mark.parametrize("tokens", [3, 20])
@pytest.mark.parametrize("offset", [0.0, 150.0, -150.0])
def test_attention_by_columns_is_softmax_attention(attend, tokens, offset, monkeypatch):
    """The offset moves one head's scores to where their exponential overflows, or vanishes."""
    monkeypatch.setattr(attention, "_WEIGHTS_AT_ONCE", 300)
    queries, keys, values = (torch.randn(7, 4, count) for count in (5, tokens, tokens))
    queries[4, 0], keys[4, 0] = offset / 10, 10.0
    inputs = [part.requires_grad_() for part in (queries, keys, values)]
    expected = values @ (keys.mT @ queries).softmax(dim=1)
    assert_same_with_gradients(attend(*inputs), expected, inputs, 1e-3)


@pytest.mark.parametrize("queries", [None, 4])
def test_the_encoder_layer_is_the_librarys(queries):
    layer = EncoderLayer(TransformerOptions(width=12, heads=3, feed_forward=16, norm="layer"))
    library = nn.TransformerEncoderLayer(12, 3, 16, dropout=0.0, activation="gelu", batch_first=True)
    library.self_attn.out_proj = layer.merge
    library.linear1, library.linear2 = layer.feed_forward[0], layer.feed_forward[3]
    library.self_attn.in_proj_weight.data = torch.cat([layer.query.weight, layer.key_value.weight])
    library.self_attn.in_proj_bias.data = torch.cat([layer.query.bias, layer.key_value.bias])
    tokens = torch.randn(5, 10, 12, requires_grad=True)
    assert_same_with_gradients(layer(tokens, queries), library(tokens)[:, :queries], [tokens, layer.merge.weight])
    weights = library.self_attn(tokens, tokens, tokens)[1]
    torch.testing.assert_close(layer.attention(tokens, 4), weights[:, :4].mean(dim=1))


@pytest.mark.parametrize("chance", [0.1, 0.5])
def test_dropout_drops_its_share_independently_and_keeps_the_mean(chance):
    dropout, ones = Dropout(chance), torch.ones(100_001, 4)
    result = dropout(ones)
    assert result.unique().tolist() == pytest.approx([0, 1 / (1 - chance)], rel=1e-4)
    assert (result == 0).float().mean(dim=0).tolist() == pytest.approx([chance] * 4, abs=0.01)
    torch.testing.assert_close(result.T.corrcoef(), torch.eye(4), atol=0.02, rtol=0)
    assert dropout(ones[:3, 0]).shape == (3,)
    assert dropout.eval()(ones) is ones


def test_the_anchor_raises_the_levels_by_a_softmax_over_the_forecasts_on_offer(dataset):
    shape, anchor = dataset.shape, Anchor(dataset.shape)
    batch = dataset.inputs(Windows(np.arange(3), dataset.panel.timeline.first_tick + np.array([0, 9, 50])))
    layer = nn.Linear(5, shape.channels * (shape.outputs + anchor.size))
    hidden = torch.randn(3, shape.horizon, 5, requires_grad=True)
    raw, preference = layer(hidden).unflatten(-1, (shape.channels, -1)).split([shape.outputs, anchor.size], dim=-1)
    values, offered = anchor.candidates(batch)
    level = (preference.masked_fill(~offered, -torch.inf).softmax(dim=-1) * values).sum(dim=-1)
    expected = raise_levels(raw, level - 0.5, shape)
    assert_same_with_gradients(anchor(batch, hidden, layer, 0.5), expected, [hidden, *layer.parameters()])


@pytest.mark.parametrize("horizon", [3, 17])
def test_weekly_values_are_those_of_the_same_weekday_before_the_origin(horizon):
    """The shop is closed on Sundays, some sales are unknown, and the longer horizon goes round the week."""
    sales = daily_sales(stores=1, products=2, days=90).filter(pl.col("date").dt.weekday() < 7)
    sales = sales.with_columns(pl.when(pl.col("date").dt.day() % 5 > 0).then("units"))
    calendar = {"hours": [{"days": ["sun"], "closed": True}]}
    dataset = dataset_of(panel_of(sales, daily_settings(horizon=horizon, calendar=calendar)))
    sold = {(product, date): units for product, date, units in sales.select("product", "date", "units").rows()}
    first = (
        dataset.panel.timeline.first_tick
        + (day(0) - dataset.panel.clock.start(dataset.panel.timeline.first_tick).date()).days
    )
    at = dataset.history.locate(Windows(np.array([0, 1, 1]), first + np.array([2, 18, 70])))
    ticks = dataset.ticks(at)
    views = dict(zip(dataset.shape.seasonal, np.moveaxis(dataset.seasonal(at, ticks)[:, :, 0], -1, 0), strict=True))
    for window, lead in np.ndindex(ticks.shape):
        origin, period = ticks[window, [0, lead]] - first
        days = [number for number in range(period, origin - 57, -7) if number < origin]
        past = pl.Series([sold.get((f"p{at.series[window]}", day(int(number)))) for number in days], dtype=pl.Float64)
        expected = {"1_back": past[0], "2_back": past[1], "recent_mean": past[:4].mean(), "mean": past.mean()}
        for name, value in expected.items():
            assert views[f"week_{name}"][window, lead] == pytest.approx(np.nan if value is None else value, nan_ok=True)


@pytest.mark.parametrize("family", NETWORKS)
def test_a_network_needs_no_input_that_it_does_not_ask_for(dataset, family):
    network, sampler = network_and_sampler(dataset, family, shortcut=False)
    windows = sampler.draw(16, np.random.default_rng(0), training=False)
    asked = network.eval()(network.inputs(dataset, windows))
    network.reads = Reads.EVERYTHING
    assert torch.equal(asked, network(network.inputs(dataset, windows)))


@pytest.mark.parametrize("family", NETWORKS)
def test_examples_made_together_equal_those_made_alone(dataset, family):
    network, sampler = network_and_sampler(dataset, family, dropout=0.0, input_dropout=0.0, forks=4)
    rng = np.random.default_rng(0)
    draws = [sampler.draw(8, rng) for _ in range(3)]
    together = Example.of(network, sampler, Windows.concat(draws)).split(3)
    for windows, part in zip(draws, together, strict=True):
        alone = Example.of(network, sampler, windows)
        assert part.batch.names == alone.batch.names
        torch.testing.assert_close(part.batch._tensors(), alone.batch._tensors())
        torch.testing.assert_close(*(objective(network(each.batch), each, dataset) for each in (part, alone)))


@pytest.mark.parametrize(("family", "size"), [("mlp", 10), ("mqcnn", 8), ("slst_pknet", 8)])
def test_the_loader_gives_each_step_new_windows_in_whole_runs_and_groups(dataset, family, size):
    loader = ExampleLoader(*network_and_sampler(dataset, family, forks=4), 10, np.random.default_rng(0))
    examples = [next(loader) for _ in range(9)]
    assert {len(example.batch) for example in examples} == {size}
    assert len({tuple(example.truth.target.flatten().tolist()) for example in examples}) == 9


def test_the_objective_is_pinball_loss_and_deviance_at_the_windows_prices(dataset):
    network, sampler = network_and_sampler(dataset, "dlinear")
    windows = sampler.draw(6, np.random.default_rng(0))
    example, head, count = Example.of(network, sampler, windows), dataset.price_features, len(dataset.levels)
    raw = (0.5 * torch.randn(6, dataset.shape.horizon, 2, dataset.shape.outputs)).requires_grad_()
    elasticities = functional.softplus(raw[..., count + 1, None] + raw[..., count + 2 : -1])
    unit = example.batch.scale[:, None] * (elasticities * head(dataset.prices(windows))).sum(dim=-1).exp()
    target, mean = example.truth.target, functional.softplus(raw[..., count], beta=3).sinh() * unit
    error = target[..., None] - raw[..., :count].sinh() * unit[..., None]
    pinball = 2 * torch.maximum(dataset.levels * error, (dataset.levels - 1) * error).mean(dim=-1)
    deviance = mean - target + torch.xlogy(target, target) - target * mean.log()
    expected = ((pinball + 0.2 * deviance) * example.truth.usable * example.weights[:, None]).sum() / 6
    assert_same_with_gradients(objective(raw, example, dataset, network.Options()), expected, [raw], 1e-5)


@pytest.mark.parametrize(("slope", "length"), [(30.0, 1.0), (0.3, 0.5)])
def test_each_steps_gradient_is_its_own_and_at_most_one_long(dataset, slope, length):
    class Sloping(Network):
        def __init__(self):
            super().__init__(dataset.shape, Network.Options())
            self.first, self.second, self.unused = (nn.Parameter(torch.zeros(size)) for size in (1, (1, 1), 1))

        def forward_with_penalty(self, batch, truth):
            raw = torch.zeros(*truth.target.shape, self.shape.outputs)
            return raw, slope * (self.first.sum() + 4 / 3 * self.second.sum())

    network, lengths = Sloping(), []
    job = FitJob("sloping", dataset, Span.before(dataset.panel, dataset.panel.origin), Budget(steps=3), 0)
    with register_optimizer_step_post_hook(
        lambda *_: lengths.append(network.first.grad.hypot(network.second.grad).item())
    ):
        train_network(network, Network.Options(), job, TrainingSchedule(None, exploring=False), None)
    assert lengths == pytest.approx([length] * 3)


@pytest.mark.parametrize("family", NETWORKS)
def test_a_network_with_nothing_known_ahead_is_built_without_a_warning(family):
    weeks = daily_sales(stores=1, products=2, days=84).filter(pl.col("date").dt.weekday() == 1)
    bare = {"known": [], "observed": [], "static": [], "text": None, "price": None}
    shape, kind = (
        dataset_of(panel_of(weeks, daily_settings(bare, clusters=[], frequency="1w", horizon=2))).shape,
        implementation(family),
    )
    assert not (shape.known or shape.calendar or shape.seasonal)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        kind(shape, kind.Options())
    assert not caught


@pytest.mark.parametrize("family", NETWORKS)
def test_a_step_runs_in_mixed_precision(dataset, family, monkeypatch):
    monkeypatch.setattr(torch.backends.mkldnn, "enabled", False)  # its LSTM needs a CPU with bfloat16
    network, sampler = network_and_sampler(dataset, family)
    example = Example.of(network, sampler, sampler.draw(32, np.random.default_rng(0)))
    with torch.autocast("cpu", torch.bfloat16):
        loss = objective(network(example.batch), example, dataset, network.Options())
    loss.backward()
    assert all(weight.grad.isfinite().all() for weight in network.parameters() if weight.grad is not None)
