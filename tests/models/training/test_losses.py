import numpy as np
import polars as pl
import pytest
import torch
from scipy.integrate import quad
from scipy.stats import gamma, poisson
from support.shops import day, fit_family, panel_of

from shelfcast.models.inputs.batch import Truth
from shelfcast.models.layers.prediction import Prediction
from shelfcast.models.training.losses import count_loss, pinball


def truth_of(target, sold_out, interval):
    target = torch.tensor(target).view(1, -1, 1)
    return Truth(
        target,
        torch.ones_like(target, dtype=torch.bool),
        torch.tensor(sold_out).view(1, -1, 1),
        torch.tensor([interval]),
    )


@pytest.mark.parametrize(
    ("mode", "sold_out", "expected"), [("bound", False, 0.2 + 0.3), ("bound", True, 0.2), ("skip", True, 0.0)]
)
def test_pinball_on_paper(mode, sold_out, expected):
    quantiles, levels = torch.tensor([8.0, 13.0]).view(1, 1, 1, 2), torch.tensor([0.1, 0.9])
    assert pinball(quantiles, levels, truth_of([10.0], [sold_out], [0]), mode).item() == pytest.approx(expected)


@pytest.mark.parametrize("censored", [False, True])
def test_count_loss_is_the_gamma_poisson_likelihood_of_the_interval_totals(censored):
    prediction = Prediction(
        torch.zeros(1, 3, 1, 0),
        torch.tensor([0.5, 1.5, 4.0]).view(1, 3, 1),
        torch.zeros(1, 3, 1, 0),
        torch.tensor([[3.0]]),
    )
    truth = truth_of([1.5, 1.5, 5.0], [False, False, censored], [0, 0, 1])

    def likelihood(factor):
        last = poisson.sf(4, 4 * factor) if censored else poisson.pmf(5, 4 * factor)
        return gamma.pdf(factor, 3, scale=1 / 3) * poisson.pmf(3, 2 * factor) * last

    assert count_loss(prediction, truth).item() == pytest.approx(-np.log(quad(likelihood, 0, 50)[0]), rel=1e-4)


def test_empty_shelves_do_not_teach_the_model_to_order_less():
    rng = np.random.default_rng(0)
    mean = rng.lognormal(2.5, 0.5, (40, 1)) * np.ones(100)
    demand, stock = (
        rng.poisson(mean * rng.gamma(12, 1 / 12, mean.shape)),
        (mean * rng.uniform(0.6, 1.6, mean.shape)).round(),
    )
    columns = {"item": np.repeat(np.arange(40), 100), "date": [day(number) for number in range(100)] * 40}
    sales = pl.DataFrame(
        columns | {"units": np.minimum(demand, stock).ravel(), "empty": 0.2 * (demand > stock).ravel()}
    )
    data = {"sales": "", "keys": "item", "time": "date", "targets": "units", "stockout": "empty"}
    share = {}
    for mode in ("skip", "bound", "impute"):
        train = {"sold_out": mode, "patience": None}
        panel = panel_of(sales, {"name": "shop", "data": data, "frequency": "1d", "horizon": 3, "train": train})
        share[mode] = fit_family("mlp", panel, steps=120).forecast(panel)["mean"].mean() / mean.mean()
    assert share["skip"] < 0.86
    assert 0.9 < share["bound"] < 1.05
    assert 0.93 < share["impute"] < 1.07
