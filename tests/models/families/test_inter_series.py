"""The Inter-Series Transformer: its attention against torch's, its groups, and a product that follows another."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest
import torch
from support.partners import error, followers, held_out, shop_of
from support.shops import daily_sales, daily_settings, dataset_of, day, fit_family, panel_of

from shelfcast.data.panel.windows import ABSENT, Windows
from shelfcast.errors import ConfigError
from shelfcast.models.families.inter_series import InterSeries
from shelfcast.models.families.inter_series.features import ContinuousDates, Identifiers
from shelfcast.models.families.inter_series.options import InterSeriesOptions
from shelfcast.models.families.inter_series.peers import PeerAttention, centred_sales
from shelfcast.models.inputs.groups import Grouping
from shelfcast.models.prediction.predictor import Predictor, live_origins
from shelfcast.models.selection.final_fit import warm_start

SALES = daily_sales(days=40)


def panel_for(sales=SALES, **options):
    model_options = {"inter_series": {"batch_size": 16, **options}}
    data, train = {"targets": ["units", "returns"]}, {"lookback": 8, "steps": 2}
    return panel_of(sales, daily_settings(data, model_options=model_options, train=train))


@pytest.fixture(scope="module")
def dataset():
    return dataset_of(panel_for())


def batch_of(dataset, series):
    return dataset.inputs(Windows(np.array(series), np.full(len(series), dataset.panel.origin)))


def test_peer_attention_is_multi_head_attention_over_look_backs(dataset):
    torch.manual_seed(0)
    batch, layer = batch_of(dataset, [0, 5, ABSENT, 7, 8, 9]), PeerAttention(8, heads=2)
    for weight in layer.parameters():
        torch.nn.init.normal_(weight, std=0.5)
    reference = torch.nn.MultiheadAttention(8, 2, kdim=9, batch_first=True)
    reference.load_state_dict(
        {
            "q_proj_weight": layer.query.weight,
            "k_proj_weight": layer.key.weight,
            "v_proj_weight": layer.value.weight,
            "in_proj_bias": torch.cat([layer.query.bias, torch.zeros(16)]),
            "out_proj.weight": layer.merge.weight,
            "out_proj.bias": torch.zeros(8),
        }
    )
    for members in ([0, 1], [3, 4, 5]):
        windows = centred_sales(batch)[members].mT.flatten(0, 1)
        keys = torch.cat([windows, batch.scale[members].log().view(-1, 1)], dim=1)
        expected = reference(windows, keys, windows)[0].view(len(members), 2, 8).mT
        torch.testing.assert_close(layer(batch, places=3)[members], expected, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize(
    ("options", "grouping"),
    [
        ({}, Grouping((), 14)),
        ({"one_group_up_to": 12}, Grouping((), 12)),
        ({"one_group_up_to": 11}, Grouping(("store",), 4)),
        ({"one_group_up_to": 11, "store_groups": False}, Grouping(("store_type", "category"), 32)),
        ({"group_by": "product", "group_size": 3}, Grouping(("product",), 3)),
        ({"peer_attention": False}, None),
    ],
)
def test_attends_over_all_series_on_small_data_and_in_bounded_groups_on_large(dataset, options, grouping):
    network = InterSeries(dataset.shape, InterSeriesOptions(**options))
    network.fit_statistics(dataset, None)
    assert network.grouping == grouping


def test_names_a_column_that_it_cannot_group_by():
    with pytest.raises(ConfigError, match="Cannot group by 'stor'"):
        fit_family("inter_series", panel_for(group_by="stor"), steps=1)


def test_a_forecast_reads_its_own_group_and_no_other():
    predictor = fit_family("inter_series", panel_for(group_by="store", group_size=4), steps=2)
    spike = (pl.col("store") == "s0") & (pl.col("product") == "p0") & (pl.col("date") == day(38))
    changed = SALES.with_columns(units=pl.when(spike).then(5000.0).otherwise("units"))
    before, after = (predictor.forecast(panel_for(sales)) for sales in (SALES, changed))
    moved = before.filter(before["mean"] != after["mean"]).select("store", "product").unique()
    assert sorted(moved.rows()) == [("s0", f"p{number}") for number in range(4)]


def test_series_keep_their_group_when_the_data_outgrows_it(tmp_path):
    predictor = fit_family("inter_series", panel_for(one_group_up_to=13), steps=2)
    grown = daily_sales(stores=5, days=40).filter((pl.col("store") != "s0") | (pl.col("product") != "p1"))
    panel = panel_for(grown, one_group_up_to=13)
    warm_start(predictor, panel, deadline=0).save(tmp_path)
    updated = Predictor.load(tmp_path)
    assert updated.members["inter_series"].networks[0].grouping == Grouping((), 13)
    assert updated.forecast(panel).select("store", "product").n_unique() == 19


def test_explains_with_shares_of_the_group_s_members():
    predictor = fit_family("inter_series", panel := panel_for(), steps=1)
    views = predictor.members["inter_series"].explain(predictor.dataset(panel), live_origins(panel))
    between, by_volume = views["attention between series"].values, views["attention by volume"].values
    assert (between[:, :12] > 0).all()
    assert not between[:, 12:].any()
    torch.testing.assert_close(by_volume.sum(dim=1), torch.ones(12))
    torch.testing.assert_close(by_volume[:, 0], between.diagonal())
    assert by_volume[predictor.dataset(panel).scale(live_origins(panel)).sum(dim=1).argmax(), 1] == 0


@pytest.mark.parametrize("dates", ["continuous", "positional"])
def test_only_a_positional_encoding_tells_the_order_of_periods_without_their_dates(dataset, dates):
    torch.manual_seed(0)
    network = InterSeries(dataset.shape, InterSeriesOptions(dates=dates, peer_attention=False, shortcut=False))
    if dates == "continuous":
        network.dates.age.zero_()
    batch, order = batch_of(dataset, [3]), torch.tensor([4, 2, 6, 0, 1, 5, 3, *range(7, 15)])
    by_period = {name: getattr(batch, name) for name in ("past_target", "observed", "known", "calendar")}
    shuffled = replace(batch, **{name: values[:, order[: values.shape[1]]] for name, values in by_period.items()})
    assert torch.allclose(network(batch), network(shuffled), atol=1e-6) == (dates == "continuous")


def with_known_raised(batch, periods):
    known = batch.known.clone()
    known[:, periods] += 1
    return replace(batch, known=known)


def test_neither_the_encoder_nor_the_decoder_reads_padding(dataset):
    network = InterSeries(dataset.shape, InterSeriesOptions(peer_attention=False, shortcut=False))
    batch = dataset.inputs(Windows(np.array([3]), np.array([dataset.panel.origin - 37])))
    assert batch.past_present[0].tolist() == [False] * 5 + [True] * 3
    torch.testing.assert_close(network(with_known_raised(batch, slice(5))), network(batch))
    assert not torch.allclose(network(with_known_raised(batch, 5)), network(batch))


def test_a_later_plan_leaves_earlier_periods_alone(dataset):
    network = InterSeries(dataset.shape, InterSeriesOptions(peer_attention=False, shortcut=False))
    batch = batch_of(dataset, [3])
    before, after = network(batch), network(with_known_raised(batch, -1))
    torch.testing.assert_close(before[:, :-1], after[:, :-1])
    assert not torch.allclose(before[:, -1], after[:, -1])


def test_a_weekday_is_one_number_and_age_falls_with_time(dataset):
    dates = ContinuousDates(dataset.shape)(batch_of(dataset, [0]).calendar)[0]
    weekdays = torch.tensor([day(number).weekday() for number in range(32, 47)])
    torch.testing.assert_close(dates[:, -2], weekdays / 6 - 0.5)
    assert (dates[:, -1].diff() < 0).all()


def test_separate_embeddings_share_a_product_between_stores_and_a_combined_one_does_not(dataset):
    codes = batch_of(dataset, [0, 4]).categories
    separate, combined = (
        Identifiers(dataset.shape, InterSeriesOptions(identifiers=kind))(codes)[0] for kind in ("separate", "combined")
    )
    assert (separate[0] == separate[1]).tolist() == [False] * 6 + [True] * 6
    assert (combined[0] != combined[1]).all()


@pytest.mark.parametrize("options", [{"identifiers": "combined"}, {"identifiers": "joint"}, {"peer_heads": 3}])
def test_the_alternatives_forecast(options):
    panel = panel_for(**options, dates="positional", heads=5, layers=2)
    assert fit_family("inter_series", panel, steps=1).forecast(panel)["mean"].is_finite().sum() == 12 * 2 * 7


def test_forecasts_the_products_that_follow_another_and_points_at_their_leader():
    """At the defaults, among 70 series. Four strangers in each store sell as much as the leader."""
    errors, rates = {}, followers(stores=10)
    for attends in (False, True):
        panel = shop_of(rates, horizon=3, model_options={"inter_series": {"peer_attention": attends}})
        means, actual, predictor = held_out("inter_series", panel, 30, range(3, 20, 4))
        errors[attends] = error(*(each.reshape(-1, 7, 3)[:, 1:3] for each in (means, actual)))
    assert errors[True] < 0.7 * errors[False]
    view = predictor.members["inter_series"].explain(predictor.dataset(panel), live_origins(panel))
    assert view["attention between series"].values.view(10, 7, 7)[:, 1:3, 0].mean() > 0.7
