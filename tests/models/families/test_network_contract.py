"""What every network promises of its own layers and inputs, which the shared shortcut cannot keep in its place."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest
import torch
from support.networks import NETWORKS
from support.seeds import generator
from support.shops import daily_sales, daily_settings, dataset_of, day, fit_family, panel_of

from shelfcast.data.panel.windows import Span, Windows
from shelfcast.models.families import implementation, options_for
from shelfcast.models.inputs.dataset import WindowDataset
from shelfcast.models.training.examples import Example
from shelfcast.models.training.objective import objective
from shelfcast.models.training.sampler import Sampler

DAYS, LAUNCH, ORIGIN = 440, 420, 425
LATE = (pl.col("store") == "s1") & (pl.col("product") == "p0")
LATE_SERIES = 2
WHOLE = daily_sales(stores=2, products=2, days=DAYS).with_columns(
    pl.when(pl.col("date").dt.day() % 9 > 0).then(pl.col("units", "promotion", "rain")),
    floor_area=pl.when(store="s0").then(120.5).otherwise(800.5),
)
SALES = WHOLE.filter(~LATE | (pl.col("date") >= day(LAUNCH)))
"""Over a year, with gaps. One series starts late, so that a year or a fair ago lies in the rows of the one before."""


def settings_for(family=None, **options):
    data = {"targets": ["units", "returns"], "static": ["store_type", "category", "floor_area"]}
    calendar = {"country": "GB", "events": {"fair": [day(number) for number in (*range(10, 411, 20), 427)]}}
    model_options = {family: options} if family else {}
    return daily_settings(data, calendar=calendar, model_options=model_options, train={"lookback": 20})


def without_shortcut(family):
    return {"shortcut": False} if "shortcut" in implementation(family).Options.model_fields else {}


def cycles(stream, count, days):
    """Each product has a cycle of five days, with a phase of its own."""
    rng = generator(stream)
    wave = np.sin(2 * np.pi * (np.arange(days) / 5 + rng.random((count, 1))))
    rows = pl.DataFrame({"product": [f"{stream}-{number}" for number in range(count)]})
    rows = rows.join(pl.DataFrame({"date": [day(n) for n in range(days)]}), how="cross", maintain_order="left_right")
    return rows.with_columns(units=rng.normal(100 + 60 * wave, 2).ravel())


@pytest.mark.parametrize("family", NETWORKS)
def test_learns_a_cycle_from_past_sales_without_the_shortcut(family):
    """The products are new, and no date tells their phase. Nor does a mean, the last value or any earlier week."""
    bare = {"keys": ["product"], "known": [], "observed": [], "static": [], "text": None, "price": None}
    options = {family: {"batch_size": 64, "copies": 1, "learning_rate": 0.01} | without_shortcut(family)}
    train = {"lookback": 5, "patience": None}
    settings = daily_settings(bare, clusters=[], horizon=2, model_options=options, train=train)
    predictor = fit_family(family, panel_of(cycles(0, 400, 24), settings), steps=80)
    sales = cycles(1, 100, 20)
    forecast = predictor.forecast(panel_of(sales.filter(pl.col("date") < day(18)), settings))
    rows = forecast.join(sales, left_on=["product", "time"], right_on=["product", "date"])
    share_of_flat_error = (rows["q0.5"] - rows["units"]).abs().sum() / (100 - rows["units"]).abs().sum()
    assert share_of_flat_error < 0.4


CANCELLED_BY_BATCH_NORM = {
    f"layers.{layer}.{name}.bias" for layer in (0, 1) for name in ("key_value", "merge", "feed_forward.3")
}
"""Each adds the same to all tokens, which the next batch norm takes off. Under `norm: layer` they are trained."""
REPLACED_BY_THE_COMBINATION = {f"identifiers.categories.tables.{key}.weight" for key in (0, 1)}
DEAD_BY_CONSTRUCTION = {
    "mrt": {name for name in CANCELLED_BY_BATCH_NORM if ".0." in name},
    "patchtst": CANCELLED_BY_BATCH_NORM,
}
VARIANTS = [
    *((family, {}, DEAD_BY_CONSTRUCTION.get(family, set())) for family in NETWORKS),
    ("mrt", {"norm": "layer", "standardise": True, "channels": "store", "layers": 1}, set()),
    ("mqtransformer", {"self_attention": "all"}, set()),
    ("inter_series", {"identifiers": "combined"}, REPLACED_BY_THE_COMBINATION),
    ("tft", {"time2vec": 2}, set()),
    ("slst_pknet", {"shortcut": False}, set()),
]


def in_double_precision(batch):
    return replace(
        batch, **{name: each.double() for name, each in batch._tensors().items() if each.is_floating_point()}
    )


@pytest.mark.parametrize(("family", "options", "dead"), VARIANTS)
def test_the_training_loss_reaches_every_parameter(family, options, dead):
    """After a few steps, since a layer that starts at zero passes nothing back at first.

    In double precision, where a gradient that is only rounding error is far below any true one.
    """
    panel = panel_of(SALES, settings_for(family, batch_size=16, copies=1, **options))
    predictor = fit_family(family, panel, steps=4)
    model, dataset, rng = predictor.members[family], predictor.dataset(panel), generator()
    network = model.networks[0].train().double()
    network.zero_grad()
    sampler = Sampler(dataset, Span.before(panel, panel.origin), model.groups(network, dataset), network.forks)
    example = Example.of(network, sampler, sampler.draw(64, rng), rng)
    raw, penalty = network.forward_with_penalty(in_double_precision(example.batch), example.truth)
    (objective(raw.float(), example, dataset, model.options) + penalty).backward()
    weights = {name: weight for name, weight in network.named_parameters() if weight.numel()}
    assert {name for name, each in weights.items() if each.grad is None or each.grad.abs().max() < 1e-14} == dead


@pytest.fixture(scope="module")
def dataset():
    dataset = dataset_of(panel_of(SALES, settings_for()))
    assert dataset.preprocessor.years
    assert dataset.panel.series.row(LATE_SERIES)[:2] == ("s1", "p0")
    return dataset


def untrained(family, dataset):
    return implementation(family)(dataset.shape, options_for(family, dataset.config))


def read_as(dataset, sales):
    return WindowDataset(panel_of(sales, settings_for()), dataset.preprocessor)


def altered(where):
    columns = pl.col("units", "returns", "rain", "price")
    return SALES.with_columns(pl.when(where).then(columns * 9 + 1).otherwise(columns))


def windows_at(dataset, series, days):
    series, days = np.broadcast_arrays(series, days)
    return Windows(series, dataset.panel.origin - DAYS + days)


def assert_same_inputs(network, datasets, windows):
    torch.testing.assert_close(*(network.inputs(each, windows)._tensors() for each in datasets))


@pytest.mark.parametrize("family", NETWORKS)
def test_its_inputs_hold_nothing_from_the_origin_on(family, dataset):
    other = read_as(dataset, altered(pl.col("date") >= day(ORIGIN)))
    assert_same_inputs(untrained(family, dataset).eval(), (dataset, other), windows_at(dataset, range(4), ORIGIN))


@pytest.mark.parametrize("family", NETWORKS)
def test_a_late_series_inputs_hold_nothing_of_the_others(family, dataset):
    windows = windows_at(dataset, LATE_SERIES, range(LAUNCH, DAYS))
    assert_same_inputs(untrained(family, dataset).eval(), (dataset, read_as(dataset, altered(~LATE))), windows)


@pytest.mark.parametrize("family", NETWORKS)
def test_a_hidden_history_reads_as_that_of_a_series_that_starts_there(family, dataset):
    """In training, where consecutive origins may be one forked run."""
    network, whole = untrained(family, dataset).train(), read_as(dataset, WHOLE)
    windows = windows_at(dataset, LATE_SERIES, LAUNCH + np.arange(16))
    hidden = replace(windows, cold=np.ones(16, dtype=bool), age=np.arange(16))
    torch.testing.assert_close(network.inputs(whole, hidden)._tensors(), network.inputs(dataset, windows)._tensors())
