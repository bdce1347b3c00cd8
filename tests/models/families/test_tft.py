"""The TFT's blocks against plain references, and what names and Time2Vec are for."""

import math
from dataclasses import replace
from functools import cache

import numpy as np
import polars as pl
import pytest
import torch
from support.seeds import generator
from support.shops import daily_sales, daily_settings, dataset_of, day, fit_family, panel_of
from torch import nn
from torch.nn import functional

from shelfcast.data.panel.windows import Windows
from shelfcast.errors import ConfigError
from shelfcast.models.families import options_for
from shelfcast.models.families.tft import TFT
from shelfcast.models.families.tft.attention import InterpretableAttention
from shelfcast.models.families.tft.gating import GatedResidual
from shelfcast.models.families.tft.names import NameEncoder
from shelfcast.models.families.tft.options import TFTOptions
from shelfcast.models.families.tft.selection import RepeatingNetworks, VariableNetworks, distinct_rows
from shelfcast.models.families.tft.time2vec import Time2Vec
from shelfcast.models.inputs.history import History
from shelfcast.models.prediction.predictor import live_origins
from shelfcast.models.selection.final_fit import warm_start

BARE = {"keys": ["product"], "known": [], "observed": [], "static": [], "price": None}
SMALL = {"width": 16, "batch_size": 48, "dropout": 0.0, "shortcut": False, "learning_rate": 0.01, "copies": 1}


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


@pytest.fixture(scope="module")
def shop():
    dataset = dataset_of(panel_of(daily_sales(days=60), daily_settings()))
    return dataset, live_origins(dataset.panel)


def untrained(dataset, **options):
    network = TFT(dataset.shape, TFTOptions(**options)).eval()
    network.prepare(dataset.names(dataset.panel.everyone))
    return network


class PaperVariable(nn.Module):
    """One variable's embedding and gated residual network, layer by layer."""

    def __init__(self, width, size):
        super().__init__()
        self.embed, self.norm = nn.Linear(width, size), nn.LayerNorm(size)
        self.w2, self.w1, self.w4, self.w5 = (nn.Linear(size, size) for _ in range(4))
        nn.init.normal_(self.norm.weight)
        nn.init.normal_(self.norm.bias)

    def forward(self, values):
        embedded = self.embed(values)
        hidden = self.w1(functional.elu(self.w2(embedded)))
        return self.norm(embedded + self.w4(hidden).sigmoid() * self.w5(hidden))

    @torch.no_grad()
    def write_into(self, fused, place):
        for stack, inner, outer in (
            (fused.embedding, self.embed, nn.Identity()),
            (fused.first, self.embed, self.w2),
            (fused.gate, self.w1, self.w4),
            (fused.value, self.w1, self.w5),
        ):
            stack.bias[place] = outer(inner.bias)
            stack.weight[place, : inner.in_features] = outer(inner(torch.eye(inner.in_features))) - stack.bias[place]
        fused.gain[place], fused.shift[place] = self.norm.weight, self.norm.bias


@pytest.mark.parametrize("kind", [VariableNetworks, RepeatingNetworks])
def test_fused_variable_networks_equal_the_papers_separate_ones(kind):
    widths = [1, 3, 2]
    separate, fused = [PaperVariable(width, 8) for width in widths], kind(widths, 8)
    for place, network in enumerate(separate):
        network.write_into(fused, place)
    variables = [torch.randint(3, (50, width)).float() for width in widths]
    weights = torch.rand(50, 3, requires_grad=True)
    expected = sum(weights[:, [place]] * separate[place](variables[place]) for place in range(3))
    result = fused(variables, weights)
    torch.testing.assert_close(result, expected, atol=1e-4, rtol=1e-4)
    gradients = (torch.autograd.grad(each.square().sum(), weights) for each in (result, expected))
    torch.testing.assert_close(*gradients, atol=1e-3, rtol=1e-3)


def test_the_weighted_sum_of_variables_has_the_gradient_of_its_formula():
    networks, variables, weights = (
        VariableNetworks([1, 3], 8),
        [torch.randn(50, 1), torch.randn(50, 3)],
        torch.rand(50, 2),
    )
    nn.init.normal_(networks.gain)
    each = networks._normalised(variables) * networks.gain + networks.shift[:, None]
    results = networks(variables, weights), torch.einsum("vns,nv->ns", each, weights)
    gradients = (torch.autograd.grad(result.square().sum(), list(networks.parameters())) for result in results)
    torch.testing.assert_close(*gradients, atol=1e-3, rtol=1e-3)


def test_a_gated_residual_network_gives_the_same_with_its_maps_merged():
    """They are merged for a large input, and not for one window."""
    network, values = GatedResidual(3, 8, 5, dropout=0.0), torch.randn(40, 4, 3)
    torch.testing.assert_close(network(values), torch.cat([network(window) for window in values.split(1)]))


def test_distinct_rows_tell_every_pattern_of_flags_apart():
    rows = torch.cartesian_prod(*[torch.tensor([0.0, 1.0])] * 12).repeat(2, 1)
    distinct, places = distinct_rows(rows)
    assert len(distinct) == 2**12
    assert torch.equal(distinct[places], rows)


def test_attention_averages_heads_over_shared_values_and_reads_neither_padding_nor_later_periods():
    attention, states = InterpretableAttention(8, 2), torch.randn(1, 6, 8)
    result, weights = attention(states, torch.tensor([[False, True, True, True]]))
    for lead, period in enumerate((4, 5)):
        visible, query = states[0, 1 : period + 1], attention.query(states[0, period])
        heads = [
            (attention.key(visible)[:, head] @ query[head] / 2).softmax(0) @ attention.value(visible)
            for head in (slice(0, 4), slice(4, 8))
        ]
        torch.testing.assert_close(result[0, lead], attention.output(sum(heads) / 2))
    assert weights[0, :, 0].tolist() == [0, 0]
    assert weights[0, 0, 5] == 0


def test_a_later_plan_leaves_earlier_periods_alone(shop):
    dataset, windows = shop
    network, batch = untrained(dataset), dataset.inputs(windows)
    known = batch.known.clone()
    known[:, -1] += 1
    before, after = network(batch), network(replace(batch, known=known))
    torch.testing.assert_close(before[:, :-1], after[:, :-1])
    assert not torch.allclose(before[:, -1], after[:, -1])


@pytest.mark.parametrize("subwords", [True, False])
@pytest.mark.parametrize("seen", [[], ["Röd mjölk", "grön mjölk"], [chr(0x4E00 + code) * 2 for code in range(900)]])
def test_names_in_any_script_stay_distinct_and_do_not_depend_on_their_batch(seen, subwords):
    encoder = NameEncoder(8, 32, subwords)
    encoder.learn_vocabulary(seen)
    nn.init.normal_(encoder.bag.weight)
    names = ("", "豆腐", "牛奶", "хлеб", "خبز", "röd mjölk", "x" * 500)
    assert len(set(map(tuple, encoder.tokens(names)))) == len(names)
    assert encoder.tokens(("RÖD  Mjo\u0308lk",)) == encoder.tokens(("röd mjölk",))
    torch.testing.assert_close(encoder(names)[1], encoder(("豆腐",))[0])


def test_subwords_learn_whole_words():
    lengths = []
    for subwords in (True, False):
        encoder = NameEncoder(8, 100, subwords)
        encoder.learn_vocabulary(["whole milk", "oat milk", "whole loaf"])
        lengths.append(len(encoder.tokens(("oat loaf",))[0]))
    assert lengths == [3, 10]


def test_the_category_loss_is_weighted_and_leaves_out_hidden_categories(shop):
    dataset, windows = shop
    network, batch, truth = untrained(dataset, category_weight=0.5), dataset.inputs(windows), dataset.truth(windows)
    hidden = replace(batch, categories=batch.categories * (torch.arange(12) < 5)[:, None])
    embeddings, weights = network.explain(batch)["product embedding"].values[:5], network.static.classifier.weight
    codes = batch.categories[:5, list(dataset.shape.categories).index("category")]
    expected = functional.cross_entropy(embeddings @ weights[:, :-1].T + weights[:, -1], codes)
    torch.testing.assert_close(network.forward_with_penalty(hidden, truth)[1], 0.5 * expected)
    assert network.forward_with_penalty(replace(batch, categories=0 * batch.categories), truth)[1] == 0
    assert untrained(dataset, category_weight=0).forward_with_penalty(batch, truth)[1] == 0


def test_explains_attention_variables_and_products(shop):
    dataset, windows = shop
    views = untrained(dataset).explain(dataset.inputs(replace(windows, tick=windows.tick - 7)))
    embeddings = views.pop("product embedding").values
    assert torch.equal(embeddings[0], embeddings[4])
    assert not torch.equal(embeddings[0], embeddings[1])
    assert {"units", "rain", "promotion"} <= set(views["past variable weights"].labels)
    assert not {"units", "rain"} & set(views["future variable weights"].labels)
    for view in views.values():
        assert view.values.shape == (12, len(view.labels))
        torch.testing.assert_close(view.values.sum(dim=1), torch.ones(12))


@pytest.mark.parametrize("monotone", [True, False])
def test_no_view_gives_weight_to_what_is_hidden_or_constant(monotone):
    """As released, with no prior on the weights. The campaign is over before the horizon, and there is one store."""
    sales = daily_sales(stores=1, days=60).with_columns(
        discount=1 / pl.col("price"), fixed=3.0, campaign=(pl.col("date") < day(45)) * (pl.col("date").dt.day() % 2.0)
    )
    data = {"known": ["price", "promotion", "discount", "fixed", "campaign"], "follows_price": ["discount"]}
    dataset = dataset_of(panel_of(sales, daily_settings(data, train={"monotone_price": monotone})))
    network = untrained(dataset, selection_prior=False, name_regression=False)
    windows = Windows(dataset.panel.everyone, np.full(4, dataset.panel.origin - 7), cold=np.arange(4) == 0)
    views = network.explain(network.inputs(dataset, windows))
    static, past, future = (
        {label for label, weight in zip(view.labels, view.values.sum(dim=0), strict=True) if weight > 0}
        for view in (views[f"{part} variable weights"] for part in ("static", "past", "future"))
    )
    always = {"promotion", "time_of_week", "weekday"}
    assert static == {"product", "category", "name (text)", "level"}
    assert past == always | {"price", "discount", "campaign", "rain", "units"}
    assert future == always | {"seasonal sales"} | (set() if monotone else {"price", "discount"})
    assert ("price" in views["future variable weights"].labels) != monotone
    weights = views["past variable weights"].values
    torch.testing.assert_close(weights[0], weights[1:].mean(dim=0))


def test_ids_stand_in_for_names_and_both_can_be_off(shop):
    dataset, windows = shop
    batch = dataset.inputs(windows)
    by_id = untrained(dataset, names="none").explain(batch)["product embedding"].values
    assert len(by_id.unique(dim=0)) == 4
    blind = untrained(dataset, names="none", ids=False, attributes=False).explain(batch)
    assert blind["static variable weights"].labels == ("level",)
    assert "product embedding" not in blind


def test_refuses_settings_that_do_not_fit(shop):
    with pytest.raises(ConfigError, match=r"tft.category.*'categry'.*category"):
        untrained(shop[0], category="categry")
    with pytest.raises(ConfigError, match="multiple of `heads`"):
        options_for("tft", shop[0].config.model_copy(update={"model_options": {"tft": {"heads": 5}}}))


def named_sales(names, days=range(42)):
    """Beer sells at weekends, and anything else on weekdays."""
    rng = generator()
    rows = [
        (name, name, day(number), float(rng.poisson(60 if ("beer" in name) == (number % 7 > 4) else 15)))
        for name in names
        for number in days
    ]
    return pl.DataFrame(rows, schema=["product", "name", "date", "units"], orient="row")


FAMILIAR = named_sales([f"{brand} {kind}" for brand in ("alp", "bay", "cove", "dale") for kind in ("beer", "soup")])


def weekend_lifts(predictor, settings, names):
    """For products with no sales yet: weekend over weekday."""
    plan = named_sales(names, range(42, 49)).drop("units")
    forecast = predictor.forecast(panel_of(FAMILIAR, settings, plan))
    weekend, median = pl.col("time").dt.weekday() > 5, pl.col("q0.5")
    lifts = dict(
        forecast.group_by("product").agg(median.filter(weekend).mean() / median.filter(~weekend).mean()).rows()
    )
    return [lifts[name] for name in names]


@cache
def fitted_on_names(steps, **options):
    """The steps are in the settings too, since a warm start takes its budget from those that the model stored."""
    settings = daily_settings(BARE, clusters=[], model_options={"tft": options}, train={"steps": steps})
    return fit_family("tft", panel_of(FAMILIAR, settings), steps=steps), settings


def test_at_the_defaults_a_new_product_has_the_weekend_lift_of_its_name():
    assert weekend_lifts(*fitted_on_names(20), ["elm beer", "ELM SOUP"]) == pytest.approx([4, 0.25], rel=0.25)
    beer, soup = weekend_lifts(*fitted_on_names(1, names="none"), ["elm beer", "elm soup"])
    assert beer == pytest.approx(soup, rel=1e-3)


def test_the_lstm_alone_learns_names_too():
    options = {"tft": SMALL | {"name_regression": False, "batch_size": 128}}
    settings = daily_settings(BARE, clusters=[], model_options=options, train={"lookback": 1})
    predictor = fit_family("tft", panel_of(FAMILIAR, settings), steps=120)
    beer, soup = weekend_lifts(predictor, settings, ["elm beer", "elm soup"])
    assert beer > 1.5
    assert soup < 0.67


def test_training_goes_on_with_new_products_and_learns_their_names():
    """Two new words that sell in opposite ways, so that no guess about unknown words is right for both."""
    predictor, settings = fitted_on_names(20)
    translated = pl.col("product", "name").str.replace_many({"beer": "啤酒", "soup": "суп"})
    updated = warm_start(predictor, panel_of(pl.concat([FAMILIAR, FAMILIAR.with_columns(translated)]), settings), 0)
    old, new = (each.members["tft"].networks[0].static.names for each in (predictor, updated))
    assert torch.equal(old.tokenizer, new.tokenizer)
    lifts = weekend_lifts(updated, settings, ["elm beer", "elm 啤酒", "elm soup", "elm суп"])
    assert lifts == pytest.approx([4, 4, 0.25, 0.25], rel=0.25)


def test_noise_gets_far_less_weight_than_a_real_driver():
    """The thesis' check, with a real and a categorical noise. The driver lifts beer and lowers soup by as much."""
    rng, rows = generator(1), FAMILIAR.height
    effect = pl.when(pl.col("name").str.contains("beer")).then(2.0).otherwise(0.5) ** pl.col("driver")
    sales = FAMILIAR.with_columns(
        driver=1.0 * (rng.random(rows) < 0.3), real=rng.normal(size=rows), categorical=rng.choice([*"abcdefghij"], rows)
    ).with_columns(units=(pl.col("units") * effect).round())
    sales = pl.concat([sales, sales.with_columns(pl.col("product") + "2", pl.col("real", "categorical").shuffle(0))])
    panel = panel_of(sales, daily_settings(BARE | {"known": ["driver", "real", "categorical"]}, clusters=[]))
    predictor = fit_family("tft", panel, steps=20)
    views = predictor.members["tft"].explain(
        predictor.dataset(panel), Windows(panel.everyone, np.full(16, panel.origin - 7))
    )
    for view in (views["past variable weights"], views["future variable weights"]):
        weights = dict(zip(view.labels, view.values.mean(dim=0).tolist(), strict=True))
        assert weights["driver"] > 2 * max(weights["real"], weights["categorical"])


def test_time2vec_tunes_a_frequency_by_gradient():
    ticks, layer = torch.arange(20_000, 20_200)[None], Time2Vec(1)
    angles = 2 * math.pi * (ticks[0] - 20_100)
    layer.start(ticks[0], (angles / 7.08).sin())
    assert abs(2 * math.pi / layer.frequencies.item() - 7) > 0.05
    optimiser = torch.optim.Adam(layer.parameters(), 0.005)
    for _ in range(200):
        optimiser.zero_grad()
        (layer(ticks)[..., 1] - (angles / 7).sin()).square().mean().backward()
        optimiser.step()
    assert 2 * math.pi / layer.frequencies.item() == pytest.approx(7, abs=0.005)


@pytest.mark.parametrize(("period", "sines"), [(7, 2), (11, 2), (11, 0)])
def test_time2vec_learns_a_period_that_it_is_not_told(period, sines, monkeypatch):
    """The look-back is one day, and no calendar feature has eleven.

    The scale is pinned. It would be that one day's sales, and the network would have to learn a ratio of two waves.
    """
    monkeypatch.setattr(History, "scale", lambda history, at: history.cluster_level[at.series].astype(np.float32))
    wave = 100 + 60 * np.sin(2 * np.pi * np.arange(161) / period)
    units = generator().poisson(wave[:154]).astype(float)
    sales = pl.DataFrame({"product": "p", "date": [day(number) for number in range(154)], "units": units})
    options = {"tft": SMALL | {"time2vec": sines}}
    panel = panel_of(
        sales, daily_settings(BARE | {"text": None}, clusters=[], model_options=options, train={"lookback": 1})
    )
    predictor = fit_family("tft", panel, steps=60)
    error = np.abs(predictor.forecast(panel)["q0.5"].to_numpy() - wave[154:]).mean()
    if not sines:
        assert error > 12
    else:
        assert error < 12
        frequencies = predictor.members["tft"].networks[0].time2vec.frequencies
        assert 2 * math.pi / frequencies[0].item() == pytest.approx(period, abs=0.05)


@pytest.mark.parametrize("family", ["tft", "lstm", "ar", "slst_pknet"])
def test_a_few_weeks_with_nothing_known_ahead_are_enough(family):
    """Such a history has no calendar feature and no seasonal value."""
    sales = named_sales(["beer", "soup"], range(0, 84, 7))
    panel = panel_of(sales, daily_settings(BARE, clusters=[], frequency="1w", horizon=2))
    assert dataset_of(panel).shape.calendar == ()
    assert fit_family(family, panel, steps=1).forecast(panel)["q0.5"].is_between(3, 200).sum() == 4
