"""Attention by columns, against the obvious way."""

import pytest
import torch
from support.networks import assert_same_with_gradients

from shelfcast.models.layers import attention


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


@pytest.mark.parametrize("tokens", [3, 20])
@pytest.mark.parametrize("offset", [0.0, 150.0, -150.0])
def test_attention_by_columns_is_softmax_attention(tokens, offset, monkeypatch):
    """The offset moves one head's scores to where their exponential overflows, or vanishes."""
    monkeypatch.setattr(attention, "_WEIGHTS_AT_ONCE", 300)
    queries, keys, values = (torch.randn(7, 4, count) for count in (5, tokens, tokens))
    queries[4, 0], keys[4, 0] = offset / 10, 10.0
    inputs = [part.requires_grad_() for part in (queries, keys, values)]
    expected = values @ (keys.mT @ queries).softmax(dim=1)
    assert_same_with_gradients(attention.attend_by_columns(*inputs), expected, inputs, 1e-3)
