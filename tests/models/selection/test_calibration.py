"""Widening and narrowing the quantiles by lead."""

import numpy as np
import pytest
import torch

from shelfcast.models.layers.prediction import Prediction
from shelfcast.models.selection.calibration import fit_calibration


def test_calibration_widens_the_leads_that_were_too_narrow():
    levels, rng = [0.1, 0.5, 0.9], np.random.default_rng(0)
    quantiles = np.tile(np.float32([100 - 12.8, 100, 100 + 12.8]), (4000, 2, 1, 1))
    actual = rng.normal(100, [[10], [20]], (4000, 2, 1))
    calibration = fit_calibration(quantiles, actual, np.ones(actual.shape, dtype=bool), levels)
    nothing = torch.zeros(4000, 2, 1)
    low, _, high = calibration(Prediction(torch.tensor(quantiles), nothing, nothing, nothing)).quantiles.numpy().T
    coverage = ((low <= actual.T) & (high >= actual.T)).mean(axis=(0, 2))
    assert coverage == pytest.approx([0.8, 0.78], abs=0.04)


def factors(actual, leads=None, dates=None):
    """Of the 10% and 90% quantiles, by lead, for a forecast of 100 with a standard deviation of 10."""
    quantiles = np.tile(np.float32([100 - 12.8, 100, 100 + 12.8]), (*actual.shape, 1))
    used = np.broadcast_to(np.arange(actual.shape[1])[:, None] < (leads or actual.shape[1]), actual.shape)
    return np.array(fit_calibration(quantiles, actual, used, [0.1, 0.5, 0.9], dates).factors)[:, [0, 2]]


def test_a_handful_of_scores_widens_a_range_that_was_far_too_narrow():
    assert factors(np.array([20.0, 190, 30, 170, 180, 40]).reshape(2, 3, 1)).min() > 5


def test_a_few_calm_dates_hardly_narrow_a_range():
    actual = np.random.default_rng(0).normal(100, 5, (2000, 2, 1))
    assert factors(actual, dates=2).min() > 0.85
    assert factors(actual, dates=200).max() < 0.6


def test_ranges_go_on_widening_beyond_the_backtest():
    found = factors(np.random.default_rng(0).normal(100, 10, (2000, 12, 1)), leads=3)
    assert (np.diff(found[2:], axis=0) > 0).all()
    assert found[-1] == pytest.approx(1.13, abs=0.06)
