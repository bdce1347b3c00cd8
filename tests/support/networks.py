"""Untrained networks on a small shop, and comparing a quick computation with the obvious one."""

from functools import cache

import torch
from support.shops import daily_sales, daily_settings, dataset_of, panel_of
from torch import nn

from shelfcast.data.panel.windows import Span
from shelfcast.models.families import FAMILIES, implementation
from shelfcast.models.inputs.groups import Groups
from shelfcast.models.layers.network import Network
from shelfcast.models.training.sampler import Sampler

NETWORKS = [family for family in FAMILIES if issubclass(implementation(family), Network)]


@cache
def small_dataset():
    return dataset_of(panel_of(daily_sales(days=60), daily_settings({"targets": ["units", "returns"]})))


def network_and_sampler(dataset, family, **options):
    """With random weights throughout, so that no path is silent."""
    kind = implementation(family)
    known = {name: value for name, value in options.items() if name in kind.Options.model_fields}
    network = kind(dataset.shape, kind.Options(**known))
    network.prepare(dataset.names(dataset.panel.everyone))
    network.fit_statistics(dataset, Span.before(dataset.panel, dataset.panel.origin))
    for weight in network.parameters():
        nn.init.normal_(weight, std=0.1)
    groups = Groups(network.grouping, dataset, None) if network.grouping else None
    return network, Sampler(dataset, Span.before(dataset.panel, dataset.panel.origin), groups, network.forks)


def assert_same_with_gradients(result, expected, inputs, tolerance=1e-4):
    direction = torch.randn(result.shape)
    gradients = [torch.autograd.grad(each, inputs, direction, materialize_grads=True) for each in (result, expected)]
    torch.testing.assert_close((result, gradients[0]), (expected, gradients[1]), atol=tolerance, rtol=tolerance)
