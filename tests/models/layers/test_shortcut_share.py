import pytest
import torch
from support.networks import small_dataset

from shelfcast.models.layers.levels import raise_levels
from shelfcast.models.layers.network import Network, NetworkOptions
from shelfcast.models.layers.shortcut import Shortcut
from shelfcast.models.layers.shortcut_share import SHARE_OF_FORECAST, shortcut_share
from shelfcast.models.prediction.predictor import live_origins


class Mixed(Network):
    """A weighted sum of the shortcut and of a copy that is not taken for one, each around a centre of its own."""

    def __init__(self, shape, share):
        super().__init__(shape, NetworkOptions())
        self.share, self.shortcut, self.copy = share, Shortcut(shape), Shortcut(shape).forward

    def forward(self, batch):
        centre = batch.past_target[:, -1:]
        own, other = (raise_levels(part(batch, centre), centre, self.shape) for part in (self.shortcut, self.copy))
        return 5 + self.share * own + (1 - self.share) * other


@pytest.mark.parametrize("share", [0, 0.3, 1])
@torch.no_grad()
def test_the_share_is_how_far_the_shortcut_moves_the_forecast(share):
    dataset = small_dataset()
    network, batch = Mixed(dataset.shape, share), dataset.inputs(live_origins(dataset.panel))
    before = network(batch)
    values = shortcut_share(network, batch)[SHARE_OF_FORECAST].values
    torch.testing.assert_close(values, torch.tensor([share, 1.0 - share]).expand_as(values), atol=1e-3, rtol=0)
    assert torch.equal(network(batch), before)


def test_a_network_without_a_shortcut_has_no_share():
    dataset = small_dataset()
    assert shortcut_share(Network(dataset.shape, NetworkOptions()), dataset.inputs(live_origins(dataset.panel))) == {}
