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
