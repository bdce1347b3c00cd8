import pytest
import torch

from shelfcast.models.batch import Prices
from shelfcast.models.price_head import PriceHead

PLAIN, MARKDOWN = PriceHead(True, False, None), PriceHead(True, True, 1)


def draw(head):
    torch.manual_seed(0)
    weights = head.weights(2 * torch.randn(300, 10, 2, head.n_outputs))
    return weights, torch.randn(300, 10, 2).mul(0.7).round(decimals=1), torch.randn(300, 2) * 0.3


def no_lower(after, before):
    return (after >= before * (1 - 1e-4)).all()


@pytest.mark.parametrize("head", [PLAIN, MARKDOWN])
@pytest.mark.parametrize("cut", [0.01, 0.3, 3.0])
def test_a_cut_never_lowers_that_targets_demand_whatever_the_weights(head, cut):
    weights, depth, last = draw(head)
    before = head.lift(weights, Prices(depth, last))
    for channel in range(2):
        for periods in (slice(None), *range(10)):
            cheaper = depth.clone()
            cheaper[:, periods, channel] += cut
            after = head.lift(weights, Prices(cheaper, last))
            assert no_lower(after[:, periods, channel], before[:, periods, channel])


def test_without_spikes_no_other_period_moves():
    weights, depth, last = draw(PLAIN)
    cheaper = depth + (torch.arange(10) == 4)[:, None]
    moved = PLAIN.lift(weights, Prices(cheaper, last)) != PLAIN.lift(weights, Prices(depth, last))
    assert moved.any(dim=(0, 2)).nonzero().tolist() == [[4]]


def test_a_reduction_spikes_decays_and_takes_full_price_sales():
    depth = torch.zeros(1, 10, 2)
    depth[0, 3:, 1] = 0.5
    weights = MARKDOWN.weights(torch.zeros(1, 10, 2, MARKDOWN.n_outputs))
    full_price, reduced = MARKDOWN.lift(weights, Prices(depth, torch.zeros(1, 2)))[0].T
    assert reduced[:3].tolist() == [1, 1, 1]
    assert (reduced[3:].diff() < 0).all()
    assert reduced[-1] > 1 > full_price[-1]
