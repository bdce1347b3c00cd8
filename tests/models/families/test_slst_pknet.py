"""SLST-PKNet's statistics against statsmodels, its blocks against loops, and what each part is for."""

import tracemalloc

import numpy as np
import polars as pl
import pytest
import torch
from statsmodels.tsa.api import VAR
from statsmodels.tsa.stattools import adfuller, coint
from support.partners import all_at, followers, held_out, shop_of
from support.seeds import generator
from support.shops import daily_sales, daily_settings, dataset_of, day, fit_family, panel_of

from shelfcast.data.panel.windows import Windows
from shelfcast.errors import ConfigError
from shelfcast.models.families import options_for
from shelfcast.models.families.slst_pknet import SLSTPKNet, cointegration
from shelfcast.models.families.slst_pknet.last_time import recall_last_time
from shelfcast.models.families.slst_pknet.options import SLSTPKNetOptions
from shelfcast.models.families.slst_pknet.prior_knowledge import PriorKnowledge, position_encoding
from shelfcast.models.families.slst_pknet.recall import with_recall
from shelfcast.models.families.slst_pknet.series import most_alike
from shelfcast.models.families.slst_pknet.stages import TwoLayerCNN, attend
from shelfcast.models.prediction.horizons import ForecastHorizons
from shelfcast.models.prediction.predictor import live_origins

BARE = {"known": [], "observed": [], "static": [], "text": None, "price": None}
SMALL = {"batch_size": 64, "learning_rate": 0.02, "kernel": 3, "shortcut": False, "related": 1, "marketing": False}
SMALL |= {"cointegration": False, "long_term": False}
PARTNERS, LAST_TIME = "regression on partners", "the event's last time"


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


def walks(*size):
    return generator().normal(size=size).cumsum(axis=-1)


def last(periods):
    return (torch.arange(20) >= 20 - periods).double()


def test_the_unit_root_test_is_statsmodels():
    series = np.concatenate([walks(10, 20), np.diff(walks(10, 21))])
    expected = [adfuller(each, maxlag=0, autolag=None, result_object=False) for each in series]
    np.testing.assert_allclose(cointegration.dickey_fuller(torch.tensor(series)), [e[0] for e in expected], rtol=1e-5)
    assert cointegration.critical_value(1, torch.tensor(19.0)) == pytest.approx(expected[0][4]["5%"])
    assert cointegration.stationary(torch.tensor(series)).tolist() == [e[0] < e[4]["5%"] for e in expected]


@pytest.mark.parametrize("periods", [15, 20])
def test_the_cointegration_test_is_statsmodels(periods):
    targets, others = walks(2, 8, 20)
    statistics, _ = cointegration.engle_granger(torch.tensor(targets), torch.tensor(others), last(periods))
    for target, other, statistic in zip(targets, others, statistics, strict=True):
        expected, _, critical = coint(target[-periods:], other[-periods:], maxlag=0, autolag=None)
        assert statistic == pytest.approx(expected, rel=1e-5)
        assert cointegration.critical_value(2, torch.tensor(periods - 1.0)) == pytest.approx(critical[1])


@pytest.mark.parametrize("periods", [15, 20])
def test_the_vector_autoregression_is_statsmodels(periods, monkeypatch):
    monkeypatch.setattr(cointegration, "_RIDGE", 0)
    series = np.diff(walks(5, 3, 21)) + 0.3 * walks(5, 3, 20)
    forecasts = cointegration.var_forecast(torch.tensor(series), last(periods), torch.full((5, 3, 4), torch.nan))
    for each, forecast in zip(series, forecasts, strict=True):
        expected = VAR(each.T[-periods:]).fit(1).forecast(each.T[-1:], 4)
        np.testing.assert_allclose(forecast.T, expected, atol=1e-5)


def test_the_autoregression_follows_a_plan():
    driver = torch.randn(21)
    plan = torch.tensor([[torch.nan] * 3, [1.0, -1.0, 0.0]])
    forecast = cointegration.var_forecast(torch.stack([2 * driver[:-1], driver[1:]]), torch.ones(20), plan)
    assert forecast[0].tolist() == pytest.approx([2 * driver[-1].item(), 2, -2], abs=0.02)


def test_partners_are_the_cointegrated_series_and_few_others():
    target, stranger = torch.tensor(walks(2, 200, 20)).float()
    candidates = torch.stack([stranger, 0.2 * torch.randn(200, 20) - target, torch.zeros(200, 20)], dim=1)
    places, passes = cointegration.partners(target, candidates, torch.ones(1, 20))
    chosen = [((places == place) & passes).sum() / 200 for place in range(3)]
    assert chosen[0] < 0.1
    assert chosen[1] > 0.6
    assert chosen[2] == 0
    assert cointegration.range_lengths(20) == [15, 16, 17, 18, 19, 20]


def test_the_second_convolution_infers_a_period_without_seeing_it():
    cnn, series = TwoLayerCNN(2, 4, 3, 0.0), torch.randn(1, 8, 2)
    changed = series + (torch.arange(8) == 5)[:, None]
    first_moved = [(a != b).any(dim=-1)[0].tolist().index(True) for a, b in zip(cnn(series), cnn(changed), strict=True)]
    assert first_moved == [5, 6]


def test_attention_weighs_earlier_states_by_their_dot_products():
    states = torch.randn(6, 4)
    expected = [states[end] + (states[: end + 1] @ states[end]).softmax(0) @ states[: end + 1] for end in (4, 5)]
    torch.testing.assert_close(attend(states[None], 2)[0], torch.stack(expected))


def test_prior_knowledge_is_the_papers_weighted_sum_of_attentions():
    prior, ahead, recalled = PriorKnowledge(promotions=2), torch.randn(2, 4), torch.randn(10, 4)
    torch.nn.init.normal_(prior.importance)
    distance, known = torch.arange(-60, -50), torch.arange(10) != 5
    result = prior(ahead[None], recalled[None], distance[None], known[None])[0]
    placed = recalled + prior.position_gain * position_encoding(distance, 4)
    for lead in range(2):
        own, expected = ahead[lead] + prior.position_gain * position_encoding(torch.tensor(lead), 4), 0
        for importance, start in zip(prior.importance, (lead, 4, 7), strict=True):
            states = torch.stack([own, *(placed[place] for place in range(start, start + 3) if known[place])])
            expected = expected + importance * (states @ own).softmax(0) @ states
        torch.testing.assert_close(result[lead], expected)


def test_related_products_come_most_alike_first_and_empty_places_last():
    wave = torch.tensor([1.0, -1, 1, -1])
    sales = torch.stack([wave, 0 * wave, -wave, wave + torch.tensor([0.1, 0, 0, 0])]).repeat(2, 1)[..., None]
    assert most_alike(sales, 4)[[0, 4]].tolist() == [[3, 2, 1], [7, 6, 5]]


def test_recalls_last_season_and_the_last_promotion_but_nothing_from_the_origin_on():
    sales = daily_sales(1, 1, 80).with_columns(units=pl.int_range(80) * 1.0)
    events = {"sale": [day(10), day(30), day(61), day(70)], "never": [day(75)]}
    dataset = dataset_of(panel_of(sales, daily_settings(horizon=3, calendar={"events": events})))
    windows = Windows(np.array([0]), np.array([dataset.panel.origin - 20]))

    def recalled(**options):
        batch = with_recall(dataset.inputs(windows), dataset, windows, SLSTPKNetOptions(**options))
        return (batch.recalled_target.sinh() * batch.scale).round().flatten().tolist()

    assert recalled(season=28) == [31, 32, 33, 34, 35, 29, 30, 31]
    assert recalled(season=28, by_name=False)[5:] == [29, 30, 31, 0, 0, 0]
    assert recalled(season=3)[:5] == [56, 57, 58, 59, 0]


@pytest.mark.parametrize(
    ("options", "parts"),
    [
        ({}, ("both", PARTNERS, LAST_TIME)),
        ({"separate": True, "by_name": False}, ("related products", "marketing", "both", PARTNERS)),
        ({"related": 0, "short_term": 0, "cointegration_range": 15}, ("marketing", PARTNERS, LAST_TIME)),
        ({"marketing": False, "long_term": False}, ("related products", PARTNERS)),
        ({"combined": False, "cointegration": False, "prior_knowledge": False}, ("related products", "marketing")),
        ({"related": 0, "marketing": False, "shortcut": False, "promotion_sales": False}, ("own sales",)),
    ],
)
def test_switches_leave_the_parts_they_name_and_every_weight_is_trained(options, parts):
    dataset = dataset_of(panel_of(daily_sales(days=60), daily_settings(calendar={"country": "US"})))
    network, windows = SLSTPKNet(dataset.shape, SLSTPKNetOptions(**options, group_size=4)), live_origins(dataset.panel)
    earlier = Windows(windows.series, windows.tick - 7)
    batch = network.inputs(dataset, earlier)
    view = network.explain(batch)["influence by part"]
    assert view.labels == parts
    torch.testing.assert_close(view.values.sum(dim=1), torch.ones(12))
    outputs, penalty = network.forward_with_penalty(batch, dataset.truth(earlier))
    (outputs.sum() + penalty).backward()
    assert [name for name, weight in network.named_parameters() if weight.grad is None] == []


def test_refuses_to_drop_both_lstms():
    settings = daily_settings(model_options={"slst_pknet": {"short_term": 0, "long_term": False}})
    with pytest.raises(ConfigError, match="Keep one of them"):
        options_for("slst_pknet", panel_of(daily_sales(days=30), settings).config)


def errors(units, options, origins, steps=60, lookback=8, **settings):
    """Mean absolute errors a day ahead, [store, product], for units [store, product, day]. Origins are unseen days."""
    stores, products, days = np.indices(units.shape).reshape(3, -1)
    columns = {"store": stores, "product": products, "date": [day(int(number)) for number in days]}
    options = {"slst_pknet": SMALL | {"related_by": ["store"]} | options}
    settings = daily_settings(
        BARE, clusters=[], horizon=1, model_options=options, train={"lookback": lookback, "patience": None}, **settings
    )
    panel = panel_of(pl.DataFrame(columns | {"units": units.ravel()}), settings)
    ticks = panel.origin - units.shape[2] + np.array(origins)
    predictor = fit_family("slst_pknet", panel, steps, cutoff=int(ticks[0]))
    windows = Windows(np.repeat(panel.everyone, len(ticks)), np.tile(ticks, len(panel.everyone)))
    medians = (
        predictor.predict(ForecastHorizons(predictor.dataset(panel), windows))
        .quantiles[:, 0, 0, 4]
        .view(-1, len(ticks))
    )
    actual = units[tuple(panel.series[key].cast(int).to_numpy() for key in ("store", "product"))][:, origins]
    by_series = np.abs(medians.numpy() - actual).mean(axis=1)
    return [by_series[panel.series["product"] == str(product)].mean() for product in range(units.shape[1])]


def test_related_products_that_share_a_wandering_level_need_cointegration():
    """At the defaults. Each category's products lie far apart in key order, and half of them move against the level."""
    level = 0.2 * walks(3, 3, 153)
    logs = np.concatenate([level[..., 3:], level[..., :-3], -level[..., :-3]], axis=1)
    rates, errors = 1000 * np.exp(logs - logs.mean(axis=-1, keepdims=True)), {}
    for on in (True, False):
        options = {"slst_pknet": {"cointegration": on}}
        panel = shop_of(rates, static={"category": list("abc" * 3)}, horizon=2, model_options=options)
        means, actual, _ = held_out("slst_pknet", panel, 30, range(2, 20))
        errors[on] = np.abs(np.log(means / actual)).reshape(-1, 9, 2)[:, 3:].mean()
    assert errors[True] < 0.8 * errors[False]


@pytest.mark.parametrize("event_effects", [False, True])
def test_a_promotion_repeats_its_own_last_lift_once(event_effects):
    """At the defaults. The sale was last held 400 days ago, and a fair that did the opposite came in between."""
    lifts, dates = np.resize([0.4, 1, 3], 24), {"sale": 40, "fair": 400}
    rates = np.full((1, 24, 442), 300.0)
    rates[..., [40, 440]] *= lifts[:, None]
    rates[..., 400] /= lifts
    calendar = {"events": {name: [day(first), day(first + 400)] for name, first in dates.items()}}
    panel = shop_of(rates, horizon=3, calendar=calendar, train={"event_effects": event_effects})
    means, actual, _ = held_out("slst_pknet", panel, 30, [3])
    assert np.abs(np.log(means / actual))[..., 1].mean() < 0.25  # 0.67 with no lift, or with it twice


def recall_of_a_fair(back, price):
    """Of a Saturday with no lift of its own, at an elasticity of -2: its multiple of the true sales, and the trust."""
    settings = {"calendar": {"events": {"fair": [day(96), day(194)]}}, "train": {"event_effects": False}}
    dataset = dataset_of(shop_of(3000 / price**2, known={"price": price}, data={"price": "price"}, **settings))
    windows = all_at(dataset.panel, back)
    recalled, at = recall_last_time(dataset, windows, 168), dataset.history.locate(windows)
    sales = recalled.repeat_sales[0, back - 6, 0].exp() * dataset.scale(windows)[0, 0]
    return sales * dataset.history.reference_price(at, "price")[0] ** 2 / 6000, recalled.repeat_trust[0, back - 6, 0]


@pytest.mark.parametrize("back", [6, 8, 11])
def test_an_events_weekday_is_not_taken_for_its_lift(back):
    assert recall_of_a_fair(back, np.ones((1, 1, 200)))[0] == pytest.approx(1, abs=0.1)


def test_an_events_discount_is_not_taken_for_its_lift():
    """The price head applies the discount. Where only the fair ever had one, the two cannot be told apart."""
    varied, steady = generator().choice([1, 0.85, 0.7], (1, 1, 200), p=[0.8, 0.1, 0.1]), np.ones((1, 1, 200))
    varied[..., [96, 194]] = steady[..., [96, 194]] = 0.7
    assert recall_of_a_fair(6, varied)[0] == pytest.approx(1, abs=0.15)
    assert recall_of_a_fair(6, steady)[1] < 0.1


def test_recalling_a_long_event_takes_no_more_memory_for_more_windows():
    calendar = {"events": {"sale": [day(number) for number in (*range(110, 210), *range(220, 320))]}}
    train = {"lookback": 100, "event_effects": False}
    dataset = dataset_of(shop_of(np.full((1, 1, 320), 50.0), horizon=100, calendar=calendar, train=train))

    def peak(count):
        tracemalloc.start()
        try:
            recalled = recall_last_time(dataset, all_at(dataset.panel, *[100] * count), 120)
            assert (recalled.repeat_sales != 0).all()
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(160) < 1.5 * peak(60)


def test_a_target_that_follows_its_own_series_is_not_led_by_a_related_product():
    """Returns follow each product's units, and the second product's units follow the first's."""
    rates = followers(stores=1, signs=(1,), strangers=1)[0]
    units = generator(1).poisson(rates).astype(float)
    sales = daily_sales(1, 3, 150).with_columns(units=units.ravel(), returns=np.roll(units, 2, axis=1).ravel())
    dataset = dataset_of(panel_of(sales, daily_settings(BARE | {"targets": ["units", "returns"]}, clusters=[])))
    network = SLSTPKNet(dataset.shape, SLSTPKNetOptions(related=2, group_size=3))
    views = network.explain(network.inputs(dataset, live_origins(dataset.panel)))
    assert views["share of series that a related product leads"].values.tolist() == [[0, 0], [1, 1], [0, 0]]


def test_keeps_the_precision_of_a_series_that_barely_moves():
    rates = 1 + 0.001 * walks(4, 1, 200)
    last_value = np.abs(np.diff(rates))[..., -40:].mean()
    assert errors(rates, {"related": 0}, range(160, 200))[0] < 1.1 * last_value
