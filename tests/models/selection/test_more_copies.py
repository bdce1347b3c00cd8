"""Spare time goes into more folds and more copies."""

import pytest
from polars.testing import assert_frame_equal
from support.shops import daily_sales, daily_settings, fit_family, panel_of

from shelfcast.data.panel.windows import Span
from shelfcast.evaluation.folds import make_folds
from shelfcast.models.prediction.predictor import Predictor
from shelfcast.models.selection import more_copies
from shelfcast.models.selection.auto import spare_folds, time_shares
from shelfcast.models.training.model import Budget, FitJob

PANEL = panel_of(daily_sales(2, 2), daily_settings())


def with_copies(family, seconds):
    predictor = fit_family(family, PANEL, 30)
    job = FitJob("", predictor.dataset(PANEL), Span.before(PANEL, PANEL.origin), Budget.of(PANEL.config, seconds), 5)
    more_copies.add_copies(predictor.members, predictor.weights, job)
    return predictor


def test_copies_are_added_until_they_stop_moving_the_forecast(monkeypatch):
    monkeypatch.setattr(more_copies, "_LEAST_MOVE", 1e-9)
    monkeypatch.setattr("shelfcast.models.training.neural_model._MOST_COPIES", 3)
    networks = with_copies("mlp", 3600).members["mlp"].networks
    assert [int(network.visible.sum()) for network in networks] == [28, 14, 7]
    monkeypatch.setattr(more_copies, "_LEAST_MOVE", 10)
    assert len(with_copies("mlp", 3600).members["mlp"].networks) == 2


def test_no_copy_is_begun_without_time_for_it():
    assert len(with_copies("mlp", 0).members["mlp"].networks) == 1


@pytest.mark.parametrize("family", ["mlp", "lightgbm"])
def test_copies_count_in_the_forecast_and_are_stored(family, monkeypatch, tmp_path):
    monkeypatch.setattr(more_copies, "_LEAST_MOVE", 10)
    predictor = with_copies(family, 3600)
    predictor.save(tmp_path)
    assert not predictor.forecast(PANEL).equals(fit_family(family, PANEL, 30).forecast(PANEL))
    assert_frame_equal(Predictor.load(tmp_path).forecast(PANEL), predictor.forecast(PANEL))


@pytest.mark.parametrize(("seconds", "folds", "papers"), [(60, 1, False), (300, 3, False), (450, 1, True)])
def test_small_data_gets_more_folds_and_then_more_families(seconds, folds, papers):
    panel = panel_of(daily_sales(2, 2, days=400), daily_settings(train={"time_limit": seconds}))
    made = make_folds(panel, spare_folds(panel))
    assert (len(made), "tft" in time_shares(panel)) == (folds, papers)
    assert all(fold.cutoff == fold.test.tick.min() for fold in made)
    assert {"multiplicative", "auto_ets"} <= set(time_shares(panel))
