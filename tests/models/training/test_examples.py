"""Examples that are made several steps at a time."""

import numpy as np
import pytest
import torch
from support.networks import NETWORKS, network_and_sampler, small_dataset

from shelfcast.data.panel.windows import Windows
from shelfcast.models.training.examples import Example, ExampleLoader
from shelfcast.models.training.objective import objective


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


@pytest.fixture
def dataset():
    return small_dataset()


@pytest.mark.parametrize("family", NETWORKS)
def test_examples_made_together_equal_those_made_alone(dataset, family):
    network, sampler = network_and_sampler(dataset, family, dropout=0.0, input_dropout=0.0, forks=4)
    rng = np.random.default_rng(0)
    draws = [sampler.draw(8, rng) for _ in range(3)]
    together = Example.of(network, sampler, Windows.concat(draws)).split(3)
    for windows, part in zip(draws, together, strict=True):
        alone = Example.of(network, sampler, windows)
        assert part.batch.names == alone.batch.names
        torch.testing.assert_close(part.batch._tensors(), alone.batch._tensors())
        torch.testing.assert_close(*(objective(network(each.batch), each, dataset) for each in (part, alone)))


@pytest.mark.parametrize(("family", "size"), [("mlp", 10), ("mqcnn", 8), ("slst_pknet", 8)])
def test_the_loader_gives_each_step_new_windows_in_whole_runs_and_groups(dataset, family, size):
    loader = ExampleLoader(
        *network_and_sampler(dataset, family, forks=4, group_size=None), 10, np.random.default_rng(0)
    )
    examples = [next(loader) for _ in range(9)]
    assert {len(example.batch) for example in examples} == {size}
    assert len({tuple(example.truth.target.flatten().tolist()) for example in examples}) == 9
