"""The quick way through LightGBM's trees, against LightGBM's own."""

import lightgbm
import numpy as np
import pytest
from polars.testing import assert_frame_equal
from support.shops import daily_sales, daily_settings, fit_family, panel_of

from shelfcast.models.families.lightgbm import model
from shelfcast.models.families.lightgbm.forest import Forest


def cells(rng, windows):
    """A category and a number for each window, a number for each period, a constant, and three for each cell."""
    features = rng.normal(size=(windows, 6, 7)).round(1).astype(np.float32)
    features[..., 0], features[..., 1] = rng.integers(12, size=(windows, 1)), features[:, :1, 1]
    features[..., 2], features[..., 3] = np.arange(6), 1
    features[..., 4][rng.random((windows, 6)) < 0.2] = np.nan
    return features


@pytest.mark.parametrize(("leaves", "windows"), [(2, 1), (10, 150), (64, 150)])
def test_masks_give_what_lightgbm_does(leaves, windows):
    rng = np.random.default_rng(leaves)
    rows = cells(rng, 400).reshape(-1, 7)
    target = np.nan_to_num(rows, nan=2) @ rng.normal(size=7) + 4 * (rows[:, 0] % 3) + rng.normal(size=len(rows))
    settings = {"num_leaves": leaves, "min_data_in_leaf": 3, "verbosity": -1, "num_threads": 1}
    boosters = [
        lightgbm.train(settings | each, lightgbm.Dataset(rows, values, categorical_feature=[0]), 70)
        for each, values in (({}, target), ({"objective": "quantile"}, target), ({}, np.ones(len(rows))))
    ]
    unseen = cells(rng, windows)
    unseen[0, :, 0], unseen[0, 1:3, 5], unseen[-1, 0, 6] = 40, np.nan, np.inf
    theirs = np.stack([booster.predict(unseen.reshape(-1, 7)) for booster in boosters], axis=1)
    assert Forest(boosters).predict(unseen).reshape(-1, 3) == pytest.approx(theirs, abs=1e-9)


def test_a_large_forecast_is_the_same_as_a_small_one(monkeypatch):
    panel = panel_of(daily_sales(), daily_settings({"targets": ["units", "returns"]}))
    trees = fit_family("lightgbm", panel, steps=30)
    by_lightgbm = trees.forecast(panel)
    monkeypatch.setattr(model, "_CELLS_WORTH_A_FOREST", 1)
    monkeypatch.delattr(lightgbm.Booster, "predict")
    assert_frame_equal(trees.forecast(panel), by_lightgbm)
