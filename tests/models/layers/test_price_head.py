import pytest
import torch
from support.shops import daily_settings

from shelfcast.config import parse_config
from shelfcast.models.inputs.batch import Prices
from shelfcast.models.inputs.catalogue import InputNames
from shelfcast.models.inputs.price_features import PriceFeatures
from shelfcast.models.layers.price_head import demand_at, price_weights


def features_of(data, **train):
    config = parse_config(daily_settings({"targets": ["units", "returns"], **data}, train=train))
    return PriceFeatures(InputNames.for_new_model(config, 0).prices, config)


PLAIN, MARKDOWN = features_of({}), features_of({"stock": {"returns": "stock"}}, price_spikes=True)


def lift(head, weights, prices):
    return demand_at(torch.ones(1), weights, head(prices), head)


def draw(head):
    torch.manual_seed(0)
    weights = price_weights(2 * torch.randn(300, 10, 2, len(head) + 1), head)
    return weights, torch.randn(300, 10, 2).mul(0.7).round(decimals=1), torch.randn(300, 2) * 0.3


def no_lower(after, before):
    return (after >= before * (1 - 1e-4)).all()


@pytest.mark.parametrize("head", [PLAIN, MARKDOWN])
@pytest.mark.parametrize("cut", [0.01, 0.3, 3.0])
def test_a_cut_never_lowers_that_targets_demand_whatever_the_weights(head, cut):
    weights, depth, last = draw(head)
    before = lift(head, weights, Prices(depth, last))
    for channel in range(2):
        for periods in (slice(None), *range(10)):
            cheaper = depth.clone()
            cheaper[:, periods, channel] += cut
            after = lift(head, weights, Prices(cheaper, last))
            assert no_lower(after[:, periods, channel], before[:, periods, channel])


def test_without_spikes_no_other_period_moves():
    weights, depth, last = draw(PLAIN)
    cheaper = depth + (torch.arange(10) == 4)[:, None]
    moved = lift(PLAIN, weights, Prices(cheaper, last)) != lift(PLAIN, weights, Prices(depth, last))
    assert moved.any(dim=(0, 2)).nonzero().tolist() == [[4]]


def test_a_reduction_spikes_decays_and_takes_full_price_sales():
    depth = torch.zeros(1, 10, 2)
    depth[0, 3:, 1] = 0.5
    weights = price_weights(torch.zeros(1, 10, 2, len(MARKDOWN) + 1), MARKDOWN)
    full_price, reduced = lift(MARKDOWN, weights, Prices(depth, torch.zeros(1, 2)))[0].T
    assert reduced[:3].tolist() == [1, 1, 1]
    assert (reduced[3:].diff() < 0).all()
    assert reduced[-1] > 1 > full_price[-1]
