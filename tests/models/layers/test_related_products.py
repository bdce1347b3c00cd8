import numpy as np
import pytest
from support.partners import shop_of
from support.shops import daily_sales, daily_settings, dataset_of, fit_family, panel_of

from shelfcast.data.panel.windows import Span
from shelfcast.models.inputs.groups import Grouping
from shelfcast.models.layers.related_products import RelatedProducts
from shelfcast.models.selection.final_fit import warm_start
from shelfcast.models.training.model import Budget, FitJob


def shop(products=12, **settings):
    static = {"category": list("abc" * products)[:products], "colour": list("xy" * products)[:products]}
    return shop_of(np.ones((2, products, 20)), static=static, **settings)


@pytest.mark.parametrize(
    ("settings", "whole_stores", "most", "grouping"),
    [
        ({}, False, 16, Grouping(("store", "category"), 4)),
        ({"data": {"keys": ["product", "store"]}}, False, 16, Grouping(("store", "category"), 4)),
        ({"clusters": ["colour"]}, False, 16, Grouping(("store", "colour", "category"), 2)),
        ({"clusters": ["product"]}, False, 16, Grouping(("store", "category"), 4)),
        ({}, True, 16, Grouping(("store",), 13)),
        ({}, True, 3, Grouping(("store", "category"), 3)),
    ],
)
def test_related_products_share_a_store_and_a_category(settings, whole_stores, most, grouping):
    panel = shop(**settings)
    related = RelatedProducts(dataset_of(panel).shape, None, most)
    related.choose(panel, whole_stores)
    assert related.grouping == grouping
    related.choose(shop(products=40, **settings), whole_stores)
    assert related.grouping == grouping


@pytest.mark.parametrize(
    ("family", "options"),
    [("slst_pknet", {}), ("inter_series", {"one_group_up_to": 0}), ("inter_series", {"one_group_up_to": 8})],
)
def test_a_copy_that_is_added_after_new_products_arrive_keeps_the_groups(family, options):
    settings = daily_settings(clusters=[], model_options={family: {"batch_size": 8} | options}, train={"lookback": 7})
    before, after = (panel_of(daily_sales(2, products, 30), settings) for products in (4, 9))
    predictor = warm_start(fit_family(family, before, steps=1), after, deadline=0)
    model, span = predictor.members[family], Span.before(after, after.origin)
    model.add_copy(FitJob(family, predictor.dataset(after), span, Budget(steps=1), seed=1))
    first, added = model.networks
    assert added.grouping == first.grouping
    assert predictor.forecast(after).height == 18 * 7
