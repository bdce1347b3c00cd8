"""What the TFT's regression on names finds, with no network trained."""

import numpy as np
import polars as pl
import pytest
import torch
from support.seeds import generator
from support.shops import daily_settings, dataset_of, day, panel_of

from shelfcast.data.panel.windows import Span, Windows
from shelfcast.models.families.tft import TFT
from shelfcast.models.families.tft.name_regression.ngrams import ngrams
from shelfcast.models.families.tft.options import TFTOptions
from shelfcast.models.layers.prediction import decode

WEEKS, HORIZON = 130, 26
KINDS = {"ice cream": (80, 0.7, 3.0, 2.5, 2.0), "牛奶": (200, 0.0, 1.2, 0.8, 1.0), "suppe": (40, -0.5, 1.8, 1.5, 4.0)}
"""Size, summer swing, promotion lift, elasticity and usual price."""
BRANDS = {"Alpen": 1.0, "Corvo": 1.6, "Fjord": 0.7}
STORES = {"small": 1.0, "big": 3.0}
DATA = {"known": ["price", "promotion"], "observed": [], "static": []}
SETTINGS = daily_settings(DATA, clusters=[], frequency="1w", horizon=HORIZON)


def product(key, name, weeks, kind, size, rng):
    """With its true `demand`."""
    usual, swing, lift, elasticity, price = KINDS[kind]
    share, promotion = rng.choice([1.0, 0.8, 1.2], len(weeks), p=[0.6, 0.2, 0.2]), rng.random(len(weeks)) < 0.25
    demand = size * usual * np.exp(-swing * np.cos(2 * np.pi * weeks / 52.18)) * lift**promotion * share**-elasticity
    columns = {"product": key, "name": name, "date": [day(7 * int(week)) for week in weeks]}
    columns |= {"price": price * share, "promotion": 1.0 * promotion}
    return pl.concat(
        pl.DataFrame(columns | {"store": store, "demand": factor * demand, "units": 1.0 * rng.poisson(factor * demand)})
        for store, factor in STORES.items()
    )


def fitted(sales, plan=None):
    dataset = dataset_of(panel_of(sales, SETTINGS, plan))
    network = TFT(dataset.shape, TFTOptions()).eval()
    network.prepare(dataset.names(dataset.panel.everyone))
    network.fit_statistics(dataset, Span.before(dataset.panel, dataset.panel.origin))
    return network, dataset


def weight_of_name(network, batch):
    view = network.explain(batch)["static variable weights"]
    return view.values[:, view.labels.index("name (text)")].mean()


@pytest.mark.parametrize("spelling", ["{brand} {kind} {number}", "{kind}"])
def test_new_products_get_the_size_season_and_responses_of_their_names_in_each_store(spelling):
    """No product lives for a year. Under the second spelling many products have the very same name."""
    rng, frames, brands = generator(), [], BRANDS if "brand" in spelling else {"": 1.0}
    for number in range(90):
        kind, brand, first = [*KINDS][number % 3], [*brands][number // 3 % len(brands)], rng.integers(WEEKS - 25)
        name, weeks = spelling.format(brand=brand, kind=kind, number=number), np.arange(first, first + 26)
        frames.append(product(f"p{number}", name, weeks if number else np.arange(104, WEEKS), kind, brands[brand], rng))
    new = {"CORVO ICE-CREAM 1L": "ice cream", "corvo 鲜牛奶": "牛奶", "Córvo Tomatensuppe Suppe": "suppe"}
    ahead, size = np.arange(WEEKS, WEEKS + HORIZON), brands.get("Corvo", 1.0)
    truth = pl.concat(product(f"x{kind}", name, ahead, kind, size, rng) for name, kind in new.items())
    network, dataset = fitted(pl.concat(frames), truth.drop("units", "demand"))

    series = dataset.panel.series.with_row_index().filter(pl.col("product").str.starts_with("x"))
    windows = Windows(series["index"].to_numpy().astype(np.int64), np.full(6, dataset.panel.origin))
    batch, features = network.inputs(dataset, windows), dataset.price_features
    with torch.no_grad():
        network.by_name.from_facts[0] = 10  # the gate is wide open
        prediction = decode(network(batch), batch, len(dataset.levels), features)
    mean = prediction.within(dataset.elasticity_bounds(windows)).at(dataset.prices(windows), features).mean
    demand = series.join(truth, on=["store", "product"]).sort("index", "date")["demand"].to_numpy().reshape(6, -1)
    errors = np.log(mean[..., 0].numpy() / demand)
    assert np.abs(errors.mean(axis=1)).max() < 0.35
    assert errors.std(axis=1).max() < 0.13
    assert weight_of_name(network, batch) > 0.5


def test_a_product_is_predicted_without_its_own_sales_and_with_a_true_variance():
    """Names are unique and say nothing. A fit that had seen the product would know its size by its name."""
    rng = generator()
    sizes = rng.normal(0, 1, 60)
    names = ["".join(rng.choice([*"bcdfghjklmnpqrstvwxz"], 8)) for _ in sizes]
    sales = pl.concat(
        product(f"p{number:02}", names[number], np.arange(20), "牛奶", np.exp(size), rng)
        for number, size in enumerate(sizes)
    )
    network, dataset = fitted(sales)
    batch = network.inputs(dataset, Windows(np.arange(60), np.full(60, dataset.panel.origin)))
    assert np.polyfit(sizes, batch.coefficients[:, 0, 0], 1)[0] < 0.05
    assert network.by_name.regression.noise[2].item() == pytest.approx(sizes.var(), rel=0.3)
    assert weight_of_name(network, batch) < 0.1


def test_a_launch_is_expected_to_fade_as_earlier_ones_did():
    """Its first three weeks sell double. Products that start with the data are old, and have no such weeks."""
    rng, frames = generator(), []
    for number, first in enumerate([0] * 20 + [*range(1, 41)]):
        rows = product(f"p{number:02}", "牛奶", np.arange(first, 60), "牛奶", 1, rng)
        early = (pl.col("date") < day(7 * (first + 3))) & (first > 0)
        frames.append(rows.with_columns(pl.col("units") * (1 + early)))
    plan = product("new", "牛奶", np.arange(60, 60 + HORIZON), "牛奶", 1, rng).with_columns(promotion=0.0)
    network, dataset = fitted(pl.concat(frames), plan.drop("units", "demand"))
    new = dataset.panel.series["product"].index_of("new")
    sales = network.inputs(dataset, Windows(np.array([new]), np.array([dataset.panel.origin]))).log_sales[0, :, 0].exp()
    assert sales[-HORIZON:][:3].mean() / sales[-10:].mean() == pytest.approx(2, rel=0.2)


def test_prices_that_never_moved_leave_the_usual_elasticity():
    rng = generator()
    sales = pl.concat(product(kind, kind, np.arange(20), kind, 1, rng) for kind in KINDS).with_columns(price=2.0)
    network, dataset = fitted(sales)
    batch = network.inputs(dataset, Windows(np.arange(6), np.full(6, dataset.panel.origin)))
    assert torch.nn.functional.softplus(batch.elasticity).flatten().tolist() == pytest.approx([0.7] * 6, abs=0.1)


@pytest.mark.parametrize(
    ("name", "written"),
    [
        ("chocolate", "CHOC."),
        ("chocolate", "CHCLT"),
        ("Milch", "Vollmilchpulver"),
        ("молоко", "МЛК"),
        ("牛奶", "纯牛奶250ml"),
    ],
)
def test_a_name_shares_ngrams_with_the_ways_that_tills_write_it(name, written):
    assert set(ngrams(name)) & set(ngrams(written))
    assert not set(ngrams("soup")) & set(ngrams(written))


def test_case_accents_width_and_punctuation_make_no_difference():
    assert ngrams("Crème-Fraîche ２００g") == ngrams("CREME FRAICHE 200 G")  # noqa: RUF001
