"""Networks are compared on the same windows, whatever their batches, groups and forks."""

import time

import pytest
import torch
from support.networks import small_dataset
from support.shops import daily_sales, daily_settings, panel_of
from torch import nn

from shelfcast.data.panel.windows import Span
from shelfcast.models.inputs.groups import Grouping, Groups
from shelfcast.models.layers.levels import raise_levels, starting_levels
from shelfcast.models.layers.network import Network, NetworkOptions
from shelfcast.models.selection.study import Study
from shelfcast.models.selection.trial import Trial
from shelfcast.models.training.model import Budget, FitJob
from shelfcast.models.training.neural_model import NeuralModel
from shelfcast.models.training.sampler import split_for_validation
from shelfcast.models.training.schedule import TrainingSchedule
from shelfcast.models.training.validation import Validation


class LastValue(Network):
    """One fixed forecast, which training cannot change."""

    def __init__(self, shape, options):
        super().__init__(shape, options)
        self.unused = nn.Parameter(torch.zeros(()))

    def forward(self, batch):
        assert not self.grouping or len(batch) % self.grouping.size == 0
        last = batch.past_target[:, -1:].expand(-1, self.shape.horizon, -1)
        return raise_levels(starting_levels(self.shape), last - 0.88, self.shape) + 0 * self.unused


class Grouped(LastValue):
    grouping = Grouping((), 5)


class Forked(LastValue):
    forks = 4


def span_of(dataset):
    return Span.before(dataset.panel, dataset.panel.origin)


def validation_of(kind):
    dataset = small_dataset()
    groups = Groups(kind.grouping, dataset, None) if kind.grouping else None
    newest = split_for_validation(dataset, span_of(dataset))[1]
    return Validation(kind(dataset.shape, NetworkOptions()), dataset, newest, groups)


@pytest.mark.parametrize("kind", [Grouped, Forked])
@torch.no_grad()
def test_one_forecast_has_one_common_loss(kind):
    assert validation_of(kind).common_loss() == pytest.approx(validation_of(LastValue).own_loss(), rel=1e-5)


@pytest.mark.parametrize(("behind", "cut"), [(1.0799, False), (1.0801, True), (9, None)])
def test_the_cut_goes_by_the_common_loss_or_is_not_made(behind, cut, monkeypatch):
    if cut is None:
        monkeypatch.setattr("shelfcast.models.training.validation._MOST_WINDOWS", 5)
    dataset = small_dataset()
    with torch.no_grad():
        to_beat = validation_of(LastValue).own_loss() / behind
    job = FitJob("", dataset, span_of(dataset), Budget(steps=30), 0, to_beat=to_beat)
    schedule = NeuralModel(Grouped, dataset.shape, NetworkOptions(batch_size=5))._train(
        job, TrainingSchedule(None, to_beat)
    )
    assert schedule.beaten == bool(cut)


def test_each_fold_is_compared_with_the_rivals_same_fold(monkeypatch):
    settings = daily_settings(models=["dlinear"], backtest={"refit": True, "origins": 2}, train={"steps": 1})
    study = Study.design(panel_of(daily_sales(days=60), settings), time.time())
    rival, seen, fit = Trial.run(study, "dlinear"), [], NeuralModel.fit
    monkeypatch.setattr(NeuralModel, "fit", lambda self, job: (seen.append(job.to_beat), fit(self, job)))
    Trial.run(study, "dlinear", pace_setter=rival)
    assert seen == rival.validation_losses
    assert len(set(seen)) == 2
