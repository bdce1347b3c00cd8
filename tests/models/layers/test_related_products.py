import numpy as np
import pytest
from support.partners import shop_of
from support.shops import dataset_of

from shelfcast.models.inputs.groups import Grouping
from shelfcast.models.layers.related_products import RelatedProducts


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
