"""The shared encoder layer, against the library's."""

import pytest
import torch
from support.networks import assert_same_with_gradients
from torch import nn

from shelfcast.models.layers.transformer import EncoderLayer, TransformerOptions


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


@pytest.mark.parametrize("queries", [None, 4])
@pytest.mark.parametrize("count", [5, 10])
def test_the_encoder_layer_is_the_librarys(queries, count):
    """Few tokens take the library's attention, and more go by columns."""
    layer = EncoderLayer(TransformerOptions(width=12, heads=3, feed_forward=16, norm="layer"))
    library = nn.TransformerEncoderLayer(12, 3, 16, dropout=0.0, activation="gelu", batch_first=True)
    library.self_attn.out_proj = layer.merge
    library.linear1, library.linear2 = layer.feed_forward[0], layer.feed_forward[3]
    library.self_attn.in_proj_weight.data = torch.cat([layer.query.weight, layer.key_value.weight])
    library.self_attn.in_proj_bias.data = torch.cat([layer.query.bias, layer.key_value.bias])
    tokens = torch.randn(5, count, 12, requires_grad=True)
    assert_same_with_gradients(layer(tokens, queries), library(tokens)[:, :queries], [tokens, layer.merge.weight])
    weights = library.self_attn(tokens, tokens, tokens)[1]
    torch.testing.assert_close(layer.attention(tokens, 4), weights[:, :4].mean(dim=1))
