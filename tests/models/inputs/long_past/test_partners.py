"""Finding the products that lead a series, against simulated truths."""

import numpy as np
import pytest
import torch
from support.partners import all_at, followers, shop_of
from support.seeds import generator
from support.shops import dataset_of

from shelfcast.models.inputs.long_past.partners import read_residuals, with_partners


def partners_of(rates, *days_back, **settings):
    panel = shop_of(rates, **settings)
    dataset, windows = dataset_of(panel), all_at(panel, *days_back)
    return with_partners(dataset.inputs(windows).joined(read_residuals(dataset, windows)), rates.shape[1], leaders=3)


@pytest.mark.parametrize("lag", [2, 9])
def test_finds_the_leader_and_foretells_as_far_as_its_lag(lag):
    rates = followers(stores=12, lag=lag, days=200)
    found = partners_of(rates, 7)
    assert (found.partner_scores.view(12, 7, 7)[:, 1:3].argmax(dim=-1) == 0).all()
    factor, narrowing = (
        each.view(12, 7, 7)[:, 1:3].numpy() for each in (found.partner_factor, found.partner_narrowing)
    )
    truth = np.log(rates[:, 1:3, -7:]) - 4
    assert np.abs(factor - truth)[..., :lag].mean() < 0.6 * np.abs(truth).mean()
    assert narrowing[..., :lag].mean() < np.log(0.6)
    assert np.abs(factor[..., lag:]).sum() <= 0.05 * factor[..., lag:].size


@pytest.mark.parametrize("kind", ["weekday", "promotion", "wandering"])
def test_series_that_only_share_a_shape_or_each_wander_are_seldom_linked(kind):
    rng, size = generator(), (25, 8, 200)
    promotion = np.broadcast_to(rng.random(200) < 0.15, size)
    logs = {"weekday": np.zeros(size), "promotion": 1.0 * promotion, "wandering": rng.normal(0, 0.05, size).cumsum(-1)}
    found = partners_of(50 * np.exp(logs[kind]), 0, known={"promotion": promotion})
    assert found.partner_scores.any(dim=-1).float().mean() < 0.1
    assert found.partner_factor.abs().mean() < 0.05


def test_a_leaders_promotions_are_followed_too():
    promotion = generator().random((6, 4, 200)) < 0.1
    rates = 50 * (1 + 2.0 * promotion)
    rates[:, 1, 3:] *= 1 + promotion[:, 0, :-3]
    scores = partners_of(rates, 0, known={"promotion": promotion}).partner_scores.view(6, 4, 4)
    assert (scores[:, 1, 0] > 0).all()


def test_a_sparse_series_takes_its_level_from_steadier_peers():
    demand = generator().normal(0, 0.7, (8, 1, 40)).repeat(6, axis=-1)
    rates = np.exp(demand) * np.array([1.5, 60, 60, 60])[:, None]
    factor = partners_of(rates, *range(5, 60, 6)).partner_factor.view(10, 8, 4, 7)[:, :, 0, 0]
    change = np.diff(demand[:, 0, ::6])[:, :-11:-1].T
    assert np.corrcoef(factor.flatten(), change.ravel())[0, 1] > 0.4


@pytest.mark.parametrize("days", [8, 200])
def test_constant_silent_and_brief_series_get_no_correction(days):
    rates = np.zeros((1, 3, days))
    rates[0, 0] = 1e7
    found = partners_of(rates, 0)
    assert all(part.isfinite().all() for part in found._tensors().values())
    torch.testing.assert_close(found.partner_factor, torch.zeros(3, 7, 1), atol=0.01, rtol=0)
