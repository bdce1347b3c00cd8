"""The fit that ships, against the one that was judged."""

import time
from dataclasses import replace

import polars as pl
import pytest
from polars.testing import assert_frame_equal
from support.forecasters import HISTORY, forecaster
from support.patches import spoil
from support.shops import daily_sales, daily_settings, day, fit_family, panel_of

from shelfcast.models.selection import checked_fit
from shelfcast.models.selection.checked_fit import checked_warm_start, final_fit
from shelfcast.models.selection.study import Study

SALES = daily_sales(products=8, days=120)


def judged_fit(family, steps, sales=SALES):
    """With no `train.steps` in the config, the warm start goes by its deadline."""
    study = Study.design(panel_of(sales, daily_settings(models=[family])), time.time() + 600)
    return fit_family(family, study.panel, steps, study.folds[-1].cutoff), study


@pytest.fixture(scope="module")
def trees():
    return judged_fit("lightgbm", 60)


def test_trees_that_ran_out_of_time_give_way_to_those_that_were_judged(trees):
    judged, study = trees
    final = final_fit(judged, study, deadline=0)
    assert "made the model worse" in final.problem
    assert_frame_equal(final.predictor.forecast(study.panel), judged.forecast(study.panel), check_exact=True)
    assert final.predictor.trained_until.date() == day(120)  # its calibration has seen the backtest


def test_one_tree_does_not_ship_even_if_chance_could_explain_its_errors(trees, monkeypatch):
    monkeypatch.setattr(checked_fit, "_why_worse", lambda *_: None)
    fit = checked_warm_start(*trees, deadline=0)
    assert (fit.predictor is trees[0], "before it had converged" in fit.problem) == (True, True)


def test_trees_that_had_their_time_ship(trees):
    judged, study = trees
    final = final_fit(judged, study, time.time() + 600)
    assert (final.problem, final.predictor.trained_until.date()) == (None, day(120))
    assert not final.predictor.forecast(study.panel).equals(judged.forecast(study.panel))


def test_a_fit_that_forecasts_otherwise_but_better_ships(trees, monkeypatch):
    good, study = trees
    monkeypatch.setattr(checked_fit, "warm_start", lambda *_: good)
    assert checked_warm_start(spoil(good), study, 0).predictor is good


def test_a_warm_start_that_fails_leaves_the_earlier_fit(trees, monkeypatch):
    monkeypatch.setattr(checked_fit, "warm_start", lambda *_: 1 / 0)
    fit = checked_warm_start(*trees, 0)
    assert (fit.predictor is trees[0], fit.problem) == (True, "failed: ZeroDivisionError: division by zero.")


def test_a_barely_trained_fit_does_not_replace_a_trained_one_that_scores_alike(monkeypatch):
    judged, study = judged_fit("seasonal_naive", 1)
    updated = replace(judged)
    monkeypatch.setattr(type(judged), "is_barely_trained", property(lambda fit: fit is updated))
    monkeypatch.setattr(checked_fit, "warm_start", lambda *_: updated)
    assert "before it had converged" in checked_warm_start(judged, study, 0).problem


def test_the_python_api_warns_and_keeps_the_fit_that_was_backtested(monkeypatch):
    monkeypatch.setattr(checked_fit, "warm_start", lambda judged, *_: spoil(judged))
    with pytest.warns(UserWarning, match="The final fit made the model worse"):
        fitted = forecaster(models=["seasonal_naive"]).fit(HISTORY)
    monkeypatch.undo()
    sound = forecaster(models=["seasonal_naive"]).fit(HISTORY)
    spreads = [each.predict().select((pl.col("q0.9") - pl.col("q0.1")).mean()).item() for each in (fitted, sound)]
    assert spreads[0] == pytest.approx(spreads[1], rel=0.3)
