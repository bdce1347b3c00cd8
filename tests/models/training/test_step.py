"""One training step: its objective, its gradient and its precision."""

import numpy as np
import pytest
import torch
from support.networks import NETWORKS, assert_same_with_gradients, network_and_sampler, small_dataset
from torch import nn
from torch.nn import functional
from torch.optim.optimizer import register_optimizer_step_post_hook

from shelfcast.data.panel.windows import Span
from shelfcast.models.layers.network import Network
from shelfcast.models.layers.price_head import bounded_weights
from shelfcast.models.training.examples import Example
from shelfcast.models.training.model import Budget, FitJob
from shelfcast.models.training.objective import objective
from shelfcast.models.training.schedule import TrainingSchedule
from shelfcast.models.training.trainer import train_network


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


@pytest.fixture
def dataset():
    return small_dataset()


def test_the_objective_is_pinball_loss_and_deviance_at_the_windows_prices(dataset):
    network, sampler = network_and_sampler(dataset, "dlinear")
    windows = sampler.draw(6, np.random.default_rng(0))
    example, head, count = Example.of(network, sampler, windows), dataset.price_features, len(dataset.levels)
    raw = (0.5 * torch.randn(6, dataset.shape.horizon, 2, dataset.shape.outputs)).requires_grad_()
    elasticities = functional.softplus(raw[..., count + 1, None] + raw[..., count + 2 : -1])
    elasticities = bounded_weights(elasticities, example.elasticity_bounds)
    unit = example.batch.scale[:, None] * (elasticities * head(dataset.prices(windows))).sum(dim=-1).exp()
    target, mean = example.truth.target, functional.softplus(raw[..., count], beta=3).sinh() * unit
    error = target[..., None] - raw[..., :count].sinh() * unit[..., None]
    pinball = 2 * torch.maximum(dataset.levels * error, (dataset.levels - 1) * error).mean(dim=-1)
    deviance = mean - target + torch.xlogy(target, target) - target * mean.log()
    expected = ((pinball + 0.2 * deviance) * example.truth.usable * example.weights[:, None]).sum() / 6
    assert_same_with_gradients(objective(raw, example, dataset, network.Options()), expected, [raw], 1e-5)


@pytest.mark.parametrize(("slope", "length"), [(30.0, 1.0), (0.3, 0.5)])
def test_each_steps_gradient_is_its_own_and_at_most_one_long(dataset, slope, length):
    class Sloping(Network):
        def __init__(self):
            super().__init__(dataset.shape, Network.Options())
            self.first, self.second, self.unused = (nn.Parameter(torch.zeros(size)) for size in (1, (1, 1), 1))

        def forward_with_penalty(self, batch, truth):
            raw = torch.zeros(*truth.target.shape, self.shape.outputs)
            return raw, slope * (self.first.sum() + 4 / 3 * self.second.sum())

    network, lengths = Sloping(), []
    job = FitJob("sloping", dataset, Span.before(dataset.panel, dataset.panel.origin), Budget(steps=3), 0)
    with register_optimizer_step_post_hook(
        lambda *_: lengths.append(network.first.grad.hypot(network.second.grad).item())
    ):
        train_network(network, Network.Options(), job, TrainingSchedule(None, exploring=False), None)
    assert lengths == pytest.approx([length] * 3)


@pytest.mark.parametrize("family", NETWORKS)
def test_a_step_runs_in_mixed_precision(dataset, family, monkeypatch):
    monkeypatch.setattr(torch.backends.mkldnn, "enabled", False)  # its LSTM needs a CPU with bfloat16
    network, sampler = network_and_sampler(dataset, family)
    example = Example.of(network, sampler, sampler.draw(32, np.random.default_rng(0)))
    with torch.autocast("cpu", torch.bfloat16):
        loss = objective(network(example.batch), example, dataset, network.Options())
    loss.backward()
    assert all(weight.grad.isfinite().all() for weight in network.parameters() if weight.grad is not None)
