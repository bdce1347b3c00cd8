import torch
from support.networks import small_dataset

from shelfcast.models.layers.levels import scale_levels
from shelfcast.models.layers.prediction import decode
from shelfcast.models.prediction.predictor import live_origins


def test_scaling_the_outputs_scales_the_sales_and_leaves_the_price_response():
    dataset = small_dataset()
    batch, shape = dataset.inputs(live_origins(dataset.panel)), dataset.shape
    raw = torch.randn(len(batch), shape.horizon, shape.channels, shape.outputs).clamp(-2, 2)
    factor = 0.2 + 3 * torch.rand(raw.shape[:-1])
    before, after = (
        decode(each, batch, len(dataset.levels), dataset.price_features)
        for each in (raw, scale_levels(raw, factor.log(), shape))
    )
    expected = before.mean * factor, before.quantiles * factor[..., None], before.price_weights
    torch.testing.assert_close((after.mean, after.quantiles, after.price_weights), expected, rtol=1e-3, atol=1e-3)
