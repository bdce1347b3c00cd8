import pytest
import torch
from support.clearances import clearance_panel, clearances

from shelfcast.models.inputs.batch import Prices, Truth
from shelfcast.models.selection.backtest import Backtest
from shelfcast.models.selection.ensemble import Ensemble
from shelfcast.models.selection.price_paths import path_weights
from shelfcast.models.selection.study import Study
from shelfcast.models.selection.trial import Trial


def test_a_rare_price_path_counts_as_much_as_the_usual_one():
    """Every series is shallow early. Late, 900 are deep and 100 are still shallow."""
    depth, shape = torch.full((1000, 2, 1), 0.2), (1000, 2, 1)
    depth[:900, 1] = 1.2
    intervals = torch.arange(2).expand(1000, 2)
    truth = Truth(torch.ones(shape), torch.ones(shape, dtype=bool), torch.zeros(shape, dtype=bool), intervals)
    weights = path_weights(Prices(depth, depth[:, 0]), truth, torch.tensor([0.1, 0.9]).expand(1000, 2))
    sums = [float(part.sum()) for part in (weights[:, 0], weights[:900, 1], weights[900:, 1])]
    assert sums == pytest.approx([1, 1, 1], rel=1e-4)


def test_the_price_blind_baseline_has_no_part_in_a_markdown_model_however_well_it_scores():
    panel = clearance_panel(clearances(items=30, days=10), train={"steps": 18})
    study = Study.design(panel, deadline=0)
    backtests = {family: Backtest.run(study, Trial.run(study, family)) for family in study.families}
    tied = [Backtest(family, backtests["pooled"].prediction) for family in backtests]
    weights = Ensemble.fit(study, tied).weights
    assert set(weights) == {"pooled", "mlp", "mrt"} and sum(weights.values()) == pytest.approx(1)
