"""Families' explanations, summed up for the report."""

import numpy as np
import polars as pl
import pytest
from support.report_pages import Page, board_of, facts_of
from support.shops import daily_sales, daily_settings, fit_family, panel_of

from shelfcast.models.prediction.predictor import live_origins
from shelfcast.models.selection.explanations import explain
from shelfcast.report import Evidence


@pytest.fixture(scope="module")
def panel():
    return panel_of(daily_sales(days=60), daily_settings())


@pytest.fixture(scope="module")
def views(panel):
    found = {}
    for family in ("tft", "inter_series", "mrt"):
        predictor = fit_family(family, panel, steps=1)
        own = explain(family, predictor.members[family], predictor.dataset(panel), live_origins(panel))
        found |= {view.name: view for view in own}
    return found


def test_weights_are_shares_of_named_inputs(views):
    for name in ("share of the forecast", "past variable weights", "attention by token group", "attention by volume"):
        assert views[name].kind == "shares"
        assert sum(views[name].values) == pytest.approx(1, abs=0.01)
    assert "rain" in views["past variable weights"].labels


def test_the_product_map_has_each_product_once_with_its_category(views):
    view = views["product embedding"]
    assert sorted(zip(view.labels, view.groups, strict=True)) == [
        ("white loaf 0", "bread"),
        ("white loaf 2", "bread"),
        ("whole milk 1", "milk"),
        ("whole milk 3", "milk"),
    ]
    assert len({tuple(point) for point in view.values}) == 4


def test_attention_between_series_names_the_peers(views):
    view = views["attention between series"]
    assert np.shape(view.values) == (len(view.labels),) * 2
    assert np.sum(view.values, axis=1) == pytest.approx(1, abs=0.01)
    assert len(set(view.labels)) > 1
    assert all(" · s" in label for label in view.labels)


def test_the_page_shows_families_that_are_not_live_and_says_so(panel, views):
    page = Page(facts_of(panel, evidence=Evidence.of(board_of(panel, pl.lit(1.0)), panel, list(views.values()))))
    assert page.text.count("This family is not part of the live model.") == len(views)
    assert page.chart("tft: attention by period")["x"][-1] == panel.config.horizon - 1
