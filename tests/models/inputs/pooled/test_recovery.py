"""The pooled model finds a known demand curve, however sell-outs are recorded."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from support.clearances import DISPLACED, ELASTICITY, NOW, clearance_panel, clearances, demand
from support.shops import fit_family

from shelfcast.data.panel.windows import Span
from shelfcast.models.inputs.pooled import fit
from shelfcast.models.inputs.pooled.model import PERSISTENCE

WAYS = ["at_once", "next_scan", "never"]


@pytest.fixture(scope="module", params=WAYS)
def fitted(request):
    panel = clearance_panel(clearances(request.param, items=150))
    return request.param, panel, fit_family("pooled", panel, steps=1)


def held_at(curves, discount):
    """Mean demand [period, target] over the live series."""
    prices = curves.future.prices.copy()
    prices[..., 1] = 10 * (1 - discount)
    return curves.mean(prices[:, None])[:, 0].mean(axis=0)


def test_it_credits_the_price_and_the_clock_each_with_their_own_effect(fitted):
    _, panel, predictor = fitted
    shallow, deep = (held_at(predictor.curves(panel), discount)[:, 1] for discount in (0.3, 0.6))
    late = slice(12 - NOW, None)
    assert deep[late].sum() / shallow[late].sum() == pytest.approx((0.7 / 0.4) ** ELASTICITY, rel=0.2)
    assert shallow[late].sum() == pytest.approx(demand(0.3)[12:].sum(), rel=0.2)


def test_it_finds_the_full_price_sales_that_a_cut_displaces(fitted):
    _, panel, predictor = fitted
    shallow, deep = (held_at(predictor.curves(panel), discount)[:, 0].sum() for discount in (0.3, 0.6))
    assert deep / shallow == pytest.approx((0.4 / 0.7) ** DISPLACED, abs=0.08)
    assert predictor.preprocessor.pooled.weights[0, PERSISTENCE] < 0.35


def test_it_tells_buyers_who_switch_from_a_share_that_the_discount_takes():
    panel = clearance_panel(clearances("next_scan", items=150, switching=0.8))
    curves = fit_family("pooled", panel, steps=1).curves(panel)
    fresh, reduced = (held_at(curves, 0.6) - held_at(curves, 0.3)).sum(axis=0)
    assert 0.4 < -fresh / reduced < 0.9  # of 0.8: the estimate runs low where many series sell out
    assert curves.switching > 0.8


@pytest.mark.parametrize("fitted", ["never"], indirect=True)
def test_a_refresh_knows_of_sell_outs_from_its_first_step(fitted):
    """Otherwise it thinks the persistence all but unknown, and takes a wild step."""
    _, panel, predictor = fitted
    records = fit._training_records(panel, Span.before(panel, panel.origin), 10**6)
    state, variances = fit._Fit(records, predictor.preprocessor.inputs), []
    state.start_from(predictor.preprocessor.pooled)
    for _ in range(2):
        state.round(1, learn_variances=True)
        variances.append(state.curvature.covariance([len(state.layout) + len(state.features)]).item())
    assert variances[0] == pytest.approx(variances[1], rel=0.2)


def test_it_learns_how_sell_outs_are_recorded_and_how_much_luck_there_is(fitted):
    way, _, predictor = fitted
    pooled = predictor.preprocessor.pooled
    assert pooled.scans.ways[WAYS.index(way)] > 0.8
    assert pooled.dispersion[0, 1] == pytest.approx(1 / 5, abs=0.08)


def test_full_price_sales_come_back_in_the_forecast_as_the_stock_runs_out(fitted):
    _, panel, predictor = fitted
    curves = predictor.curves(panel)
    prices = curves.future.prices[:, None]
    on_shelf, forecast = curves.mean(prices)[:, 0, :, 0], curves.forecast_mean(prices)[:, 0, :, 0]
    published = predictor.forecast(panel).filter(target="fresh").group_by("time").agg(pl.sum("mean")).sort("time")
    assert published["mean"].to_numpy() == pytest.approx(forecast.sum(axis=0)[:8], rel=1e-4)
    regained = forecast.sum(axis=0) / on_shelf.sum(axis=0)
    assert regained[-1] > regained[0] + 0.01 and regained[0] >= 1
    assert (forecast < curves.mean(np.full_like(prices, 10))[:, 0, :, 0] * 1.001).all()


def test_the_draws_disagree_about_as_much_as_the_estimate_errs(fitted):
    _, panel, predictor = fitted
    curves = predictor.curves(panel)
    rows = np.arange(len(curves.future.series))
    totals = [held_at(other, 0.6)[:, 1].sum() for other in curves.alternatives(rows)]
    own = held_at(curves, 0.6)[:, 1].sum()
    assert np.mean(totals) == pytest.approx(own, rel=0.05)
    assert 0.01 < np.std(totals) / own < 0.2
    exact = replace(
        predictor.preprocessor.pooled, coefficient_errors=0 * predictor.preprocessor.pooled.coefficient_errors
    )
    exact = replace(exact, weight_errors=0 * exact.weight_errors)
    curves = replace(predictor, preprocessor=replace(predictor.preprocessor, pooled=exact)).curves(panel)
    assert held_at(curves.alternatives(rows)[0], 0.6) == pytest.approx(held_at(curves, 0.6), rel=0.01)
