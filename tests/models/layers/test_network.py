"""What every `Network` keeps to: the inputs that it asks for, and those that it may lack."""

import warnings

import numpy as np
import polars as pl
import pytest
import torch
from support.networks import NETWORKS, network_and_sampler, small_dataset
from support.shops import daily_sales, daily_settings, dataset_of, panel_of

from shelfcast.models.families import implementation
from shelfcast.models.inputs.batch import Reads


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


@pytest.fixture
def dataset():
    return small_dataset()


@pytest.mark.parametrize("family", NETWORKS)
def test_a_network_needs_no_input_that_it_does_not_ask_for(dataset, family):
    network, sampler = network_and_sampler(dataset, family, shortcut=False)
    windows = sampler.draw(16, np.random.default_rng(0), training=False)
    asked = network.eval()(network.inputs(dataset, windows))
    network.reads = Reads.EVERYTHING
    assert torch.equal(asked, network(network.inputs(dataset, windows)))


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
