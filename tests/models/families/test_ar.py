"""The autoregression against statsmodels, and its price elasticity."""

import numpy as np
import pytest
import torch
from scipy.signal import lfilter
from statsmodels.tsa.ar_model import AutoReg
from support.shops import daily_sales, daily_settings, fit_family, panel_of

from shelfcast.models.families.ar import autoregress


def test_without_a_ridge_it_is_statsmodels_autoregression():
    histories = 50 + lfilter([1], [1, -0.5, 0.2, -0.3], np.random.default_rng(0).normal(size=(3, 90)))
    padded = np.pad(histories, ((0, 0), (10, 0)), constant_values=np.nan)
    forecasts, errors = autoregress(torch.from_numpy(padded), order=4, horizon=6, ridge=0)
    for history, forecast, error in zip(histories, forecasts, errors, strict=True):
        expected = AutoReg(history, 4).fit().get_prediction(90, 95)
        np.testing.assert_allclose(forecast, expected.predicted_mean, rtol=1e-6)
        np.testing.assert_allclose(error, expected.se_mean * np.sqrt(86 / 81), rtol=1e-5)


def test_an_explosive_history_gives_a_bounded_forecast():
    history = 1.5 ** torch.arange(30.0)
    assert autoregress(history, order=2, horizon=200, ridge=0)[0].abs().max() < 2 * history.max()


@pytest.mark.parametrize(
    ("data", "options", "expected"), [({}, {}, 2), ({}, {"elasticity": False}, 0), ({"price": None}, {}, 0)]
)
def test_recovers_the_planted_elasticity(data, options, expected):
    """Weekdays and promotions are noise to the estimate, so it needs many series."""
    sales = daily_sales(stores=40)
    panel = panel_of(sales, daily_settings(data, model_options={"ar": options}))
    predictor = fit_family("ar", panel, steps=1)
    assert predictor.members["ar"].elasticities == pytest.approx([expected], abs=0.2)
    assert predictor.forecast(panel)["mean"].sum() == pytest.approx(sales["units"].mean() * 160 * 7, rel=0.4)
