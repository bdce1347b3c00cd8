import pytest
from support.shops import daily_sales, daily_settings, dataset_of, panel_of

from shelfcast.data.panel.windows import Span
from shelfcast.models.families import options_for
from shelfcast.models.prediction.factory import new_model
from shelfcast.models.selection import auto
from shelfcast.models.training.lightning_module import Training
from shelfcast.models.training.model import Budget, FitJob
from shelfcast.models.training.schedule import TrainingSchedule

SALES = daily_sales(days=60)


def follow(schedule, losses, steps):
    """The rate at each step of a schedule whose validations give these losses."""
    rates = []
    while not schedule.finished:
        rates.append(schedule.rate)
        schedule.step += 1
        schedule.spent = schedule.step / steps
        if schedule.check_due:
            schedule.record(next(losses))
            if schedule.comparison_due:
                schedule.common_loss = schedule.best_loss
            if schedule.stalled or schedule.spent >= 0.7:
                schedule.start_annealing()
    return rates


def test_a_fit_that_keeps_improving_uses_its_budget_and_anneals_to_zero():
    rates = follow(TrainingSchedule(patience=2), (1 / n for n in range(1, 99)), steps=1000)
    assert (len(rates), rates[500]) == (1000, 1)
    assert rates[-1] < 0.01


def test_a_fit_that_stalls_stops_early_and_still_anneals():
    schedule = TrainingSchedule(patience=2)
    rates = follow(schedule, iter([0.5, 0.4, *[0.45] * 9]), steps=10_000)
    assert schedule.best_step == 80
    assert len(rates) == 540 + 60
    assert rates[-1] < 0.02


def test_a_slow_network_is_not_checked_every_few_steps():
    losses = (1 / n for n in range(1, 99))
    follow(TrainingSchedule(patience=2), losses, steps=50)
    assert next(losses) == 1 / 3


def test_a_fit_far_behind_its_rival_is_cut_short():
    assert len(follow(TrainingSchedule(patience=None, to_beat=0.1), (1 - n / 99 for n in range(99)), steps=1000)) < 500


def fit(budget, checkpoint=None):
    panel = panel_of(SALES, daily_settings())
    dataset = dataset_of(panel)
    job = FitJob("dlinear", dataset, Span.before(panel, panel.origin), budget, 0, checkpoint)
    new_model("dlinear", dataset.shape, options_for("dlinear", panel.config)).fit(job)
    return job.curve


def test_with_no_time_left_a_fit_takes_one_step():
    assert fit(Budget(deadline=0))[-1]["step"] == 1


def test_an_interrupted_fit_resumes_from_its_checkpoint(tmp_path, monkeypatch):
    steps, original = [], Training.training_step

    def counted(self, step):
        steps.append(self.schedule.step)
        if len(steps) == 7:
            raise MemoryError
        return original(self, step)

    monkeypatch.setattr("shelfcast.models.training.lightning_module._CHECKPOINT_SECONDS", -1)
    monkeypatch.setattr(Training, "training_step", counted)
    with pytest.raises(MemoryError):
        fit(Budget(steps=10), tmp_path)
    fit(Budget(steps=10), tmp_path)
    assert steps == [0, 1, 2, 3, 4, 5, 6, 6, 7, 8, 9]


def test_auto_adds_the_paper_families_when_there_is_time():
    short, long = (
        auto.time_shares(panel_of(SALES, daily_settings(train={"time_limit": limit}))) for limit in (300, 1800)
    )
    assert list(short) == ["seasonal_naive", "multiplicative", "auto_ets", "mlp", "lightgbm"]
    assert set(long) - set(short) == set(auto.PAPER_FAMILIES)
    assert sum(long.values()) == pytest.approx(1)
