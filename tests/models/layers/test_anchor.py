"""The anchor, against the obvious way."""

import numpy as np
import pytest
import torch
from support.networks import assert_same_with_gradients, small_dataset
from torch import nn

from shelfcast.data.panel.windows import Windows
from shelfcast.models.layers.anchor import Anchor
from shelfcast.models.layers.levels import raise_levels


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


@pytest.fixture
def dataset():
    return small_dataset()


def test_the_anchor_raises_the_levels_by_a_softmax_over_the_forecasts_on_offer(dataset):
    shape, anchor = dataset.shape, Anchor(dataset.shape)
    batch = dataset.inputs(Windows(np.arange(3), dataset.panel.timeline.first_tick + np.array([0, 9, 50])))
    layer = nn.Linear(5, shape.channels * (shape.outputs + anchor.size))
    hidden = torch.randn(3, shape.horizon, 5, requires_grad=True)
    raw, preference = layer(hidden).unflatten(-1, (shape.channels, -1)).split([shape.outputs, anchor.size], dim=-1)
    values, offered = anchor.candidates(batch)
    level = (preference.masked_fill(~offered, -torch.inf).softmax(dim=-1) * values).sum(dim=-1)
    expected = raise_levels(raw, level - 0.5, shape)
    assert_same_with_gradients(anchor(batch, hidden, layer, 0.5), expected, [hidden, *layer.parameters()])
