"""MQTransformer and MQ-CNN: forking sequences, each block against the paper's formula, and the mechanism."""

from itertools import product

import numpy as np
import polars as pl
import pytest
import torch
from support.partners import error, held_out, shop_of
from support.seeds import generator
from support.shops import daily_sales, daily_settings, dataset_of, day, panel_of
from torch.nn import functional

from shelfcast.data.panel.windows import Windows
from shelfcast.errors import ConfigError
from shelfcast.models.families import implementation, options_for
from shelfcast.models.families.mq import contexts, feedback
from shelfcast.models.families.mq.contexts import HorizonAttention
from shelfcast.models.families.mq.encoded import Encoded
from shelfcast.models.families.mq.encoder import DilatedStack, doubling_dilations
from shelfcast.models.families.mq.feedback import AllForecastsAttention, SamePeriodAttention
from shelfcast.models.layers.levels import log_mean, starting_levels

FORKS, HORIZON, STATE, POSITION, SIZE = 12, 4, 6, 5, 3
SALES = daily_sales(stores=2, products=2, days=80).with_columns(discount=1 / pl.col("price"))
SALES = SALES.with_columns(pl.when(pl.col("date").dt.day() % 9 > 0).then(pl.col("units", "promotion", "rain")))
ROLES = {"targets": ["units", "returns"], "known": ["price", "promotion", "discount"], "follows_price": ["discount"]}
ROUNDING = {"atol": 3e-4, "rtol": 1e-4}
VARIANTS = [
    ("mqcnn", {}),
    ("mqtransformer", {}),
    ("mqtransformer", {"earlier_origins": 50, "dilations": [1, 3], "shortcut": False}),
    ("mqtransformer", {"self_attention": "all", "position_encoding": False}),
    ("mqtransformer", {"horizon_attention": False}),
]


def dataset_for(sales=SALES, data=None, calendar=None, **train):
    calendar = {"country": "GB", **(calendar or {})}
    settings = daily_settings(ROLES | (data or {}), calendar=calendar, train={"lookback": 10, **train})
    return dataset_of(panel := panel_of(sales, settings), cutoff=panel.timeline.first_tick + 20)


def network_for(dataset, family="mqtransformer", **options):
    """With random weights throughout, so that no path is silent."""
    torch.manual_seed(0)
    kind = implementation(family)
    network = kind(dataset.shape, kind.Options(forks=FORKS, **options))
    for weight in network.parameters():
        torch.nn.init.normal_(weight, std=0.15)
    return network.requires_grad_(False)


def runs_from(dataset, *starts):
    """A run for each pair of a series and the number of its first origin."""
    series = np.repeat([series for series, _ in starts], FORKS)
    rows = np.concatenate([dataset.panel.offsets[series] + first + np.arange(FORKS) for series, first in starts])
    return Windows(series, dataset.panel.tick_of(series, rows))


def forked(network, dataset, windows):
    batch = network.train().inputs(dataset, windows)
    assert len(batch.history) == len(windows) // FORKS
    return network(batch)


def separate(network, dataset, windows):
    return torch.cat([network(network.eval().inputs(dataset, window)) for window in windows.batches(1)])


@pytest.mark.parametrize(("family", "options"), VARIANTS)
@pytest.mark.parametrize("monotone", [True, False])
def test_one_forked_pass_equals_a_pass_at_each_origin(family, options, monotone):
    """The runs start with no history, in the middle of it, and so late that their horizons pass its end."""
    dataset = dataset_for(monotone_price=monotone)
    network, windows = network_for(dataset, family, **options), runs_from(dataset, (0, 0), (2, 45), (3, 68))
    torch.testing.assert_close(forked(network, dataset, windows), separate(network, dataset, windows), **ROUNDING)


def test_forking_holds_across_closed_days_and_up_to_expiry():
    hours = {"hours": [{"where": {"store": ["s1"]}, "days": ["sun"], "closed": True}]}
    sales = SALES.filter((pl.col("store") == "s0") | (pl.col("date").dt.weekday() < 7))
    sales = sales.filter((pl.col("product") == "p0") | (pl.col("date") < day(40)))
    sales = sales.with_columns(expiry=pl.lit(day(99)))
    dataset = dataset_for(sales, {"expires": "expiry"}, hours)
    network, windows = network_for(dataset), runs_from(dataset, (1, 34), (2, 0), (2, 40))
    on_sale = torch.from_numpy(dataset.history.locate(windows).row < dataset.panel.offsets[windows.series + 1])
    torch.testing.assert_close(
        forked(network, dataset, windows)[on_sale], separate(network, dataset, windows)[on_sale], **ROUNDING
    )


@pytest.mark.parametrize("column", ["units", "rain", "price", "discount"])
def test_no_later_fork_s_past_reaches_an_earlier_forecast(column):
    changed = SALES.with_columns(pl.col(column) * pl.when(pl.col("date") >= day(46)).then(3).otherwise(1))
    datasets = dataset_for(), dataset_for(changed)
    before, after = (forked(network_for(dataset), dataset, runs_from(dataset, (1, 40))) for dataset in datasets)
    assert torch.equal(before[:7], after[:7])
    assert not torch.allclose(before[7], after[7])


def test_count_models_are_not_forked():
    dataset = dataset_for(SALES.with_columns(stock=pl.lit(9000)), {"stock": {"units": "stock"}})
    network = network_for(dataset)
    assert network.forks == 1
    assert network(network.inputs(dataset, runs_from(dataset, (0, 30)))).shape[0] == FORKS


def positions_with(event, name="fair"):
    dataset = dataset_for(calendar={"events": {name: [day(event)]}})
    network = network_for(dataset).eval()
    return network.positions(network.inputs(dataset, runs_from(dataset, (0, 40))[:1]))


def test_the_global_encoding_reads_an_event_on_its_own_day_and_by_name():
    """It looks 7 days each way, where the calendar's nearness reaches 21. The last day forecast is day 46."""
    assert not torch.equal(positions_with(53), positions_with(79))
    assert torch.equal(positions_with(54), positions_with(79))
    assert not torch.equal(positions_with(44), positions_with(44, "fete"))


@pytest.mark.parametrize("periods", [1, 2, 5, 16, 39])
def test_default_dilations_see_each_period_of_their_reach(periods):
    dilations = doubling_dilations(periods)
    assert {sum(taken) for taken in product(*((0, dilation) for dilation in dilations))} == set(range(periods))


@pytest.mark.parametrize("causal", [True, False])
def test_the_stack_is_made_of_dilated_convolutions(causal):
    stack, values = DilatedStack(2, SIZE, (1, 4), 0.0, causal), torch.randn(2, 20, 2)
    hidden = stack.project(values).mT
    for layer, dilation in zip(stack.layers, (1, 4), strict=True):
        kernel = layer.weight.view(SIZE, -1, SIZE).mT
        residual = hidden[..., dilation:] if causal else hidden[..., dilation:-dilation]
        hidden = residual + functional.conv1d(hidden, kernel, layer.bias, dilation=dilation).relu()
    torch.testing.assert_close(stack(values), hidden.mT)


@pytest.fixture
def encoded():
    """Two runs of nine periods, of which the first one, and the first five, are padding."""
    torch.manual_seed(0)
    states, positions = (torch.randn(2, *size, requires_grad=True) for size in ((9, STATE), (9 + HORIZON, POSITION)))
    return Encoded(states, torch.arange(9) > torch.tensor([[0], [4]]), positions)


def attend(query, keys, values):
    return (torch.stack(keys) @ query / SIZE**0.5).softmax(dim=0) @ torch.stack(values)


def visible(encoded, run, origin, span):
    return [s for s in range(origin - span, origin + 1) if s == origin or encoded.present[run, s]]


def assert_same_with_gradients(result, cells, inputs):
    expected, direction = torch.stack(cells).view_as(result), torch.randn(result.shape)
    gradients = [torch.autograd.grad(each, inputs, direction) for each in (result, expected)]
    torch.testing.assert_close((result, gradients[0]), (expected, gradients[1]), atol=1e-4, rtol=1e-3)


@pytest.mark.parametrize(("origins_at_once", "gain"), [(32, 1), (2, 1), (32, 30)])
def test_horizon_attention_follows_the_paper(encoded, origins_at_once, gain, monkeypatch):
    """The large gain gives scores whose exponential overflows."""
    monkeypatch.setattr(contexts, "_ORIGINS_AT_ONCE", origins_at_once)
    block, cells = HorizonAttention(STATE, POSITION, SIZE, HORIZON, 5, likeness=2), []
    block.key.weight.data *= gain
    for run, t, lead in product(range(2), range(4, 9), range(1, HORIZON + 1)):
        h, r, past = encoded.states[run], encoded.positions[run], visible(encoded, run, t, 4)
        query = block.query_origin(torch.cat([h[t], r[t]])) + block.query_period(r[t + lead])
        keys, values = [block.key(torch.cat([h[s], r[s]])) for s in past], [block.value(h[s]) for s in past]
        cells.append(attend(query, keys, values))
    assert_same_with_gradients(block(encoded), cells, [encoded.states, encoded.positions, *block.parameters()])


@pytest.mark.parametrize("by_period", [False, True])
@pytest.mark.parametrize("earlier", [2, 99])
def test_self_attention_reads_the_earlier_forecasts_of_the_same_period(encoded, earlier, by_period, monkeypatch):
    monkeypatch.setattr(feedback, "_SCORES_FOR_ONE", 1000 * by_period)
    block, cells = SamePeriodAttention(STATE, POSITION, SIZE, HORIZON, earlier), []
    for weight in block.parameters():
        torch.nn.init.normal_(weight, std=0.5)
    made, span = torch.randn(2, 9, HORIZON, SIZE, requires_grad=True), min(earlier, HORIZON - 1)
    for run, t, head in product(range(2), range(span, 9), range(HORIZON)):
        h, r, c = encoded.states[run], encoded.positions[run], made[run]
        query = block.query_origin(torch.cat([h[t], r[t]])).view(HORIZON, SIZE)[head]
        query = query + torch.cat([c[t, head], r[t + head + 1]]) @ block.query_period.weight[head]
        key_weights = torch.cat([block.key_context.weight[head], block.key_origin.weight[head]], dim=1)
        same = [
            (s, lead) for s, lead in product(visible(encoded, run, t, span), range(HORIZON)) if s + lead == t + head
        ]
        keys = [key_weights @ torch.cat([c[s, lead], r[s]]) for s, lead in same]
        cells.append(attend(query, keys, [c[s, lead] @ block.value.weight[head] for s, lead in same]))
    inputs = [made, encoded.states, encoded.positions, *block.parameters()]
    assert_same_with_gradients(block(made, encoded), cells, inputs)


def test_the_agnostic_context_convolves_the_positions_of_the_horizon(encoded):
    block = contexts.AgnosticContext(STATE, POSITION, SIZE, HORIZON)
    expected = block.origin(encoded.states) + block.periods(encoded.later.mT).mT / HORIZON
    torch.testing.assert_close(block(encoded), expected.relu())


def test_attention_over_all_forecasts_follows_the_paper(encoded):
    block, h, r = AllForecastsAttention(STATE, POSITION, SIZE, HORIZON, 2), encoded.states[0], encoded.positions[0]
    c = torch.randn(9, HORIZON * SIZE)
    answers = block(c.view(1, 9, HORIZON, SIZE).expand(2, -1, -1, -1), encoded)[0]
    for t, head in product(range(2, 9), range(HORIZON)):
        own, past = slice(head * SIZE, (head + 1) * SIZE), range(max(1, t - 2), t + 1)
        keys, values = [block.key(torch.cat([c[s], r[s]]))[own] for s in past], [block.value(c[s])[own] for s in past]
        query = block.query(torch.cat([c[t], h[t], r[t]]))[own]
        torch.testing.assert_close(answers[t - 2, head], attend(query, keys, values))


@pytest.mark.parametrize("kind", ["same_period", "all"])
def test_explains_with_shares_that_skip_the_padding(kind):
    dataset = dataset_for()
    network = network_for(dataset, self_attention=kind).eval()
    past, forecasts, _ = network.explain(network.inputs(dataset, runs_from(dataset, (0, 3))[:1])).values()
    assert (past.labels, forecasts.labels) == (tuple(map(str, range(1, 11))), tuple(map(str, range(5))))
    for view in (past, forecasts):
        assert view.values.sum() == pytest.approx(1)
        assert view.values[0].nonzero().flatten().tolist() == [0, 1, 2]


def test_refuses_an_encoding_that_outreaches_the_calendar():
    settings = daily_settings(model_options={"mqtransformer": {"position_dilations": [64, 65]}})
    with pytest.raises(ConfigError, match="at most 128"):
        options_for("mqtransformer", panel_of(SALES, settings).config)


def test_horizon_attention_recalls_each_products_own_lift():
    """At the defaults. The last promotion was before the look-back."""
    rng = generator()
    running = rng.random((1, 300, 150)) < 0.08
    running[..., -40:] = False
    running[..., -2] = True
    rates, errors = 40 * rng.uniform(0.5, 5, (1, 300, 1)) ** running, {}
    for attends in (True, False):
        options = {"mqtransformer": {"horizon_attention": attends}}
        means, actual, _ = held_out("mqtransformer", shop_of(rates, {"flyer": running}, model_options=options), 25, [7])
        errors[attends] = error(means[..., -2], actual[..., -2])
    assert errors[True] < 0.6 * errors[False]


def test_the_shortcut_s_forecast_is_drawn_towards_its_earlier_ones_of_the_same_period():
    dataset = dataset_for()
    network, windows = network_for(dataset).eval(), runs_from(dataset, (1, 40))
    shortcut, shape, batch = network.local.shortcut, dataset.shape, network.inputs(dataset, windows[5:6])

    def log_units(raw, batch):
        return (log_mean(raw + starting_levels(shape), shape) + batch.scale.log()[:, None])[0]

    two_back, now = (log_units(shortcut(each), each) for each in map(dataset.inputs, (windows[3:4], windows[5:6])))
    weights = torch.zeros(1, 1, 7, 5)
    weights[..., 2] = 1
    network.revisions.strength.fill_(9)
    revised = log_units(network.revisions(shortcut, batch, weights), batch)
    torch.testing.assert_close(revised, torch.cat([two_back[2:], now[-2:]]), atol=1e-3, rtol=0)
