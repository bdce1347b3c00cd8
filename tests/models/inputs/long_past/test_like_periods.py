"""Recalling what like periods sold, against simulated truths."""

import numpy as np
import pytest
from support.partners import all_at, error, shop_of
from support.seeds import generator
from support.shops import WEEK, dataset_of

from shelfcast.models.inputs.long_past.like_periods import recall_like_periods


def recalled(rates, known, **settings):
    """Expected sales and trust [product, lead] for the last week, and the true rates."""
    panel = shop_of(rates, known, **settings)
    dataset, windows = dataset_of(panel), all_at(panel, 7)
    like = recall_like_periods(dataset, windows)
    sales = like.like_sales[..., 0, -1].exp() * dataset.scale(windows)
    return sales.numpy(), like.like_trust[..., 0].numpy(), (rates * np.resize(WEEK, rates.shape[-1]))[0, :, -7:]


@pytest.mark.parametrize(("rate", "most"), [(80, 0.1), (2, 0.4)])
def test_each_of_two_promotions_has_its_own_lift_in_each_product(rate, most):
    """Neither has run for 60 days, and they run together for the first time."""
    rng = generator()
    running = rng.random((2, 1, 60, 300)) < 0.08
    running[1] &= ~running[0]
    running[..., -67:] = False
    running[..., -3] = True
    lifts = rng.uniform(1, 3, (2, 1, 60, 1))
    sales, trust, truth = recalled(rate * (lifts**running).prod(axis=0), {"flyer": running[0], "display": running[1]})
    assert error(sales[:, -3], truth[:, -3]) < most
    assert sales[:, :4].sum() == pytest.approx(truth[:, :4].sum(), rel=0.1)
    assert trust.mean() > 0.9


def test_the_latest_promotions_show_a_lift_that_has_changed():
    running = np.zeros((1, 2, 200), dtype=bool)
    running[..., 9::10] = True
    lifts = np.full(running.shape, 2.0)
    lifts[0, 0, 150:] = 5
    panel = shop_of(300 * lifts**running, {"flyer": running})
    latest = recall_like_periods(dataset_of(panel), all_at(panel, 7)).like_latest[..., 0]
    assert latest[0, -1] > 0.2 > 0.12 > abs(latest[1, -1])
    assert not latest[:, :-1].any()


def test_a_promotion_that_a_product_never_had_is_not_trusted():
    running = np.zeros((1, 2, 100), dtype=bool)
    running[0, 0, ::9] = running[..., -1] = True
    trust = recalled(50 * 2.0**running, {"flyer": running})[1]
    assert trust[0, -1] > 0.9
    assert trust[1, -1] < 0.01 < 0.9 < trust[1, -2]


def test_past_discounts_are_taken_out_and_planned_ones_left_to_the_price_head():
    price = generator().choice([1, 0.6], (1, 20, 200), p=[0.8, 0.2])
    price[..., -8:] = 0.6
    known, data = {"price": price, "regular": np.ones_like(price)}, {"price": "price", "regular_price": "regular"}
    sales, _, truth = recalled(50 * price**-2.0, known, data=data)
    assert sales.sum() == pytest.approx(0.6**2 * truth.sum(), rel=0.08)
