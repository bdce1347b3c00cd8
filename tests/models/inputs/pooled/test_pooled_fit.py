"""The pooled model's arithmetic, and what it is allowed to see."""

from datetime import datetime

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from support.clearances import clearance_panel, clearances
from support.seeds import generator
from support.shops import daily_sales, daily_settings, fit_family, panel_of

from shelfcast.data.panel.windows import Span, Windows
from shelfcast.models.inputs.catalogue import InputNames
from shelfcast.models.inputs.dataset import WindowDataset
from shelfcast.models.inputs.pooled import fit
from shelfcast.models.prediction.factory import why_unsuited
from shelfcast.models.prediction.predictor import Predictor
from shelfcast.models.selection.final_fit import warm_start

TABLE = clearances(items=30, days=10)


@pytest.fixture(scope="module")
def panel():
    return clearance_panel(TABLE)


@pytest.fixture(scope="module")
def predictor(panel):
    return fit_family("pooled", panel, steps=1)


def test_the_gradient_is_that_of_the_posterior(panel):
    records = fit._training_records(panel, Span.before(panel, panel.origin), 10**6)
    state = fit._Fit(records, InputNames.for_new_model(panel.config, 0))
    state.round(2, learn_variances=False)
    state.round(2, learn_variances=True)
    rng, size = generator(), len(state.parameters)
    place = state.parameters + 0.02 * rng.standard_normal(size)
    gradient = state._loss(place)[1]
    for part in np.split(np.arange(size), np.cumsum([len(state.layout), state.centre.size])):
        step = 1e-3 * np.isin(np.arange(size), part) * np.sign(gradient) * rng.random(size)
        difference = (state._loss(place + step)[0] - state._loss(place - step)[0]) / 2
        assert difference == pytest.approx(gradient @ step, rel=0.01)


def test_a_backtest_sees_nothing_that_was_recorded_after_its_origin(panel):
    noon, means = datetime(2025, 3, 10, 12), []
    later = pl.col("end") > noon
    other = TABLE.with_columns(
        pl.when(later).then(0).otherwise(name).alias(name) for name in ("fresh", "reduced")
    ).with_columns(price=pl.when(pl.col("start") >= noon).then(1.0).otherwise("price"))
    for each in (panel, clearance_panel(other)):
        cutoff, series = each.clock.tick_at(noon), np.flatnonzero(each.series["expiry"] == "2025-03-10")
        model = fit_family("pooled", each, steps=1, cutoff=cutoff)
        windows = Windows(series, np.full(len(series), cutoff))
        means.append(model.members["pooled"].predict(WindowDataset(each, model.preprocessor), windows).mean.numpy())
    assert means[0] == pytest.approx(means[1], rel=1e-5)


def test_it_is_stored_whole(predictor, panel, tmp_path):
    predictor.save(tmp_path)
    loaded = Predictor.load(tmp_path)
    assert_frame_equal(loaded.forecast(panel), predictor.forecast(panel))
    np.testing.assert_equal(vars(loaded.preprocessor.pooled), vars(predictor.preprocessor.pooled))


def test_a_refresh_starts_from_the_earlier_fit_and_takes_in_new_items(predictor):
    grown = clearance_panel(pl.concat([TABLE, TABLE.with_columns(pl.col("item") + 100)]))
    earlier, later = predictor.preprocessor.pooled, warm_start(predictor, grown, np.inf).preprocessor.pooled
    assert later.converged and later.units == 2 * earlier.units
    assert len(later.levels["item"]) == 60
    assert earlier.lines(earlier.terms, earlier.levels) == pytest.approx(earlier.coefficients)
    carried = earlier.lines(later.terms, later.levels)
    assert carried[:2] == pytest.approx(earlier.coefficients[:2]) and len(carried) == len(later.coefficients)


@pytest.mark.parametrize("spare", [0, 50])
def test_networks_correct_the_dispersion_only_where_stock_seldom_runs_out(spare, panel):
    own = clearance_panel(TABLE.with_columns(pl.col("stock") + spare))
    network, pooled = (fit_family(family, own, steps=5) for family in ("mlp", "pooled"))
    assert np.allclose(network.curves(own).shape, pooled.curves(own).shape, rtol=1e-4) == (not spare)
    assert warm_start(network, panel, 0).forecast(panel)["mean"].is_finite().all()


def test_an_item_that_training_never_saw_gets_the_usual_demand(predictor, panel):
    strangers = clearance_panel(TABLE.with_columns(pl.col("item") + 100))
    assert predictor.forecast(strangers)["mean"].sum() == pytest.approx(
        predictor.forecast(panel)["mean"].sum(), rel=0.1
    )


@pytest.mark.parametrize("family", ["mlp", "mrt", "ar"])
def test_other_families_take_its_response_to_price(family, panel):
    def lift(model):
        curves = model.curves(panel)
        sweep = curves.mean(curves.future.prices[:, None] * np.float32([1, 0.5])[:, None, None])
        return sweep[:, 1, :, 1] / sweep[:, 0, :, 1].clip(min=1e-30), sweep[:, 0, :, 1] > 1e-6

    (own, sells), (pooled, _) = lift(fit_family(family, panel, steps=2)), lift(fit_family("pooled", panel, steps=1))
    assert sells.mean() > 0.5 and own[sells] == pytest.approx(pooled[sells], rel=1e-3)
    assert pooled.min() > 1.5


def test_it_is_not_for_ordinary_sales():
    config = panel_of(daily_sales(days=30), daily_settings()).config
    assert "intervals or a stock cap" in why_unsuited("pooled", config)


@pytest.mark.parametrize("size", [0.137, 500])
def test_the_unit_in_which_sales_are_counted_does_not_change_the_demand(size, predictor, panel):
    """Packs, written in kilograms or in grams."""
    weighed = clearance_panel(TABLE.with_columns(pl.col("fresh", "reduced", "stock") * size))
    model = fit_family("pooled", weighed, steps=1)
    own, counted = (each.mean(each.future.prices[:, None]) for each in (model.curves(weighed), predictor.curves(panel)))
    assert own / size == pytest.approx(counted, rel=0.03)
    assert model.preprocessor.pooled.units == pytest.approx(predictor.preprocessor.pooled.units, rel=0.01)


def test_a_known_column_with_no_future_value_reads_as_usual():
    sales, rng = daily_sales(days=120), generator()
    flyer = rng.random(sales.height) < 0.1
    sales = sales.with_columns(flyer=flyer * 1.0, units=rng.poisson(5 + 15 * flyer), stock=10**6)
    data = {"known": ["price", "flyer"], "stock": {"units": "stock"}}
    panel = panel_of(sales, daily_settings(data))
    assert 5 < fit_family("pooled", panel, steps=1).forecast(panel)["mean"].mean() < 7


def test_a_promotion_written_as_text_is_not_credited_to_its_discount():
    sales, rng = daily_sales(days=120), generator()
    advertised = rng.random(sales.height) < 0.15
    share = rng.choice([1, 0.9, 0.8], sales.height) * np.where(advertised, 0.7, 1)
    units, advert = rng.poisson(5 * share**-1.5 * (1 + advertised)), np.where(advertised, "tv: prime", "none")
    sales = sales.with_columns(price=10 * share, regular=10.0, advert=advert, units=units, stock=10**6)
    data = {"known": ["price", "advert"], "regular_price": "regular", "stock": {"units": "stock"}}
    panel = panel_of(sales, daily_settings(data))
    curves = fit_family("pooled", panel, steps=1).curves(panel)
    full, cut = (curves.mean(np.full_like(curves.future.prices[:, None], price)).sum() for price in (10, 6))
    assert np.log(cut / full) / np.log(0.6) == pytest.approx(-1.5, rel=0.2)
