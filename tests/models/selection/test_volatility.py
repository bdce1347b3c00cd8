"""The martingale diagnostic, from a study's fits."""

import time
from dataclasses import replace

import numpy as np
import pytest
import torch
from polars.testing import assert_frame_equal
from support.shops import daily_sales, daily_settings, panel_of

from shelfcast.models.selection.backtest import Backtest
from shelfcast.models.selection.ensemble import Ensemble
from shelfcast.models.selection.study import Study
from shelfcast.models.selection.trial import Trial
from shelfcast.models.selection.volatility import forecast_volatility


def study_of(**settings):
    panel = panel_of(daily_sales(stores=10), daily_settings(models=["seasonal_naive"], **settings))
    return Study.design(panel, time.time())


@pytest.fixture(scope="module")
def study():
    return study_of()


@pytest.fixture(scope="module")
def trial(study):
    return Trial.run(study, "seasonal_naive")


class Jittery:
    """Another model's forecasts, a fifth too high and too low by turns."""

    sees_ordinary_sales = False

    def __init__(self, model, by=0.2):
        self.model, self.by = model, by

    def predict(self, dataset, windows):
        self.windows, prediction = windows, self.model.predict(dataset, windows)
        factor = torch.from_numpy(np.where(windows.tick % 2, 1 + self.by, 1 - self.by)).float()
        return replace(prediction, quantiles=prediction.quantiles * factor[:, None, None, None])


def test_follows_each_period_through_every_lead_and_repeats(study, trial):
    table = forecast_volatility(study, trial)
    assert table.select("level", "lead").rows() == [(level, lead) for level in (0.5, 0.9) for lead in range(7, -1, -1)]
    assert table["periods"].unique().to_list() == [32 * 10]
    assert_frame_equal(table, forecast_volatility(study, trial))


def test_tells_a_jittery_model_from_a_steady_one(study, trial):
    steady, jittery = (
        forecast_volatility(study, each).filter(level=0.5, lead=0).row(0, named=True)
        for each in (trial, replace(trial, models=[Jittery(trial.models[0])]))
    )
    assert jittery["low"] > max(steady["high"], 0)


def test_the_ensemble_is_measured_on_its_own_forecasts(tmp_path):
    """Two families that jitter in opposite directions make a steady ensemble."""
    study = Study.design(panel_of(daily_sales(stores=10), daily_settings(models=["ar", "ets"])), time.time())
    model = Trial.run(study, "seasonal_naive").models[0]
    backtests = []
    for family, by in (("ar", 0.2), ("ets", -0.2)):
        (tmp_path / family).mkdir()
        Backtest.run(study, Trial(family, [Jittery(model, by)])).save(tmp_path / family)
        backtests.append(Backtest.load(tmp_path / family))
    *families, ensemble = (
        test.volatility.filter(level=0.5, lead=0).row(0, named=True)
        for test in (*backtests, Ensemble.fit(study, backtests).backtest)
    )
    assert ensemble["high"] < min(family["low"] for family in families)


def test_forecasts_only_periods_that_the_fit_has_not_seen(study, trial):
    model = Jittery(trial.models[0])
    forecast_volatility(study, replace(trial, models=[model]), series=5)
    assert len(np.unique(model.windows.series)) == 5
    assert np.unique(model.windows.tick).tolist() == list(range(study.folds[0].cutoff, study.folds[0].cutoff + 16))


def test_is_empty_for_a_failed_trial(study, trial):
    table = forecast_volatility(study, Trial("mlp", problem="failed: diverged"))
    assert_frame_equal(table, forecast_volatility(study, trial).clear())


def test_is_empty_where_no_period_is_forecast_twice():
    study = study_of(horizon=1)
    assert forecast_volatility(study, Trial.run(study, "seasonal_naive")).is_empty()
