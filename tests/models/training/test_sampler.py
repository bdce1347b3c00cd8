"""The windows that stand in for new products in training."""

import numpy as np
import polars as pl
import pytest
from support.seeds import generator
from support.shops import daily_sales, daily_settings, dataset_of, day, panel_of

from shelfcast.data.panel.windows import Span
from shelfcast.models.families.mlp import MLP, MLPOptions
from shelfcast.models.inputs.groups import Grouping, Groups
from shelfcast.models.training.examples import Example
from shelfcast.models.training.sampler import Sampler


@pytest.fixture(scope="module")
def dataset():
    return dataset_of(panel_of(daily_sales(days=60), daily_settings(train={"lookback": 2})))


def sampler_of(dataset, grouping=None, forks=1):
    groups = Groups(grouping, dataset, None) if grouping else None
    return Sampler(dataset, Span.before(dataset.panel, dataset.panel.origin), groups, forks)


@pytest.mark.parametrize(("grouping", "forks"), [(None, 1), (Grouping(("store",), 4), 1), (None, 4)])
def test_training_hides_some_histories_of_a_dozen_series_and_validation_none(dataset, grouping, forks):
    sampler = sampler_of(dataset, grouping, forks)
    windows = sampler.draw(40_000, generator())
    assert 0.01 < windows.cold.mean() < 0.03
    hidden = windows[windows.cold]
    periods_seen = dataset.history.count(dataset.history.locate(hidden)).reshape(-1, forks)
    within_history = hidden.tick[forks - 1 :: forks] <= dataset.panel.origin
    assert (periods_seen[within_history] == np.arange(forks)).all()
    assert sampler.draw(100, generator(), training=False).cold is None


def test_a_hidden_member_of_a_group_mostly_has_peers_with_a_history(dataset):
    hidden = sampler_of(dataset, Grouping(("store",), 4)).draw(40_000, generator()).cold.reshape(-1, 4).sum(axis=1)
    assert hidden[hidden > 0].mean() < 1.2


def test_a_hidden_history_often_comes_with_an_unknown_key_but_keeps_its_attributes(dataset):
    sampler, rng = sampler_of(dataset), generator()
    windows = sampler.draw(40_000, rng)
    codes = Example.of(MLP(dataset.shape, MLPOptions()), sampler, windows, rng).batch.categories.numpy()
    cold, others = ((codes[rows] == 0).mean(axis=0) for rows in (windows.cold, ~windows.cold))
    expected = {"store": 0.5, "product": 0.5, "store_type": 0.1, "category": 0.1}
    assert dict(zip(dataset.shape.categories, cold, strict=True)) == pytest.approx(expected, abs=0.1)
    assert others == pytest.approx(0.1, abs=0.02)


@pytest.mark.parametrize("kind", ["intervals", "stock", "expiring", "pooled"])
def test_count_models_hide_histories_unless_new_series_are_provided_for(kind):
    sales = daily_sales(days=30).with_columns(end=pl.col("date").dt.offset_by("1d"), stock=10_000.0, last=day(29))
    capped = {"stock": {"units": "stock"}}
    roles = {
        "intervals": {"kind": "intervals", "end": "end"},
        "stock": capped,
        "expiring": capped | {"expires": "last"},
        "pooled": capped | {"price": "price"},
    }
    dataset = dataset_of(panel_of(sales, daily_settings({"price": None} | roles[kind])))
    windows = sampler_of(dataset).draw(10_000, generator())
    if kind in ("expiring", "pooled"):
        assert windows.cold is None
    else:
        assert 0.01 < windows.cold.mean() < 0.03
        assert not dataset.inputs(windows[windows.cold]).past_observed.any()
        assert dataset.truth(windows[windows.cold]).usable[:, 0].all()
