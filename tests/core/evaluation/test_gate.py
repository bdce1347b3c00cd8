import numpy as np
import polars as pl
import pytest
from scipy.stats import poisson

from shelfcast.config.monitoring import PromotionConfig
from shelfcast.evaluation.gate import decide
from shelfcast.evaluation.metrics import score

LEVELS = (0.1, 0.5, 0.9)


def model(noise=0.0, bias=1.0, rate=20.0, series=40):
    """Scored rows for simulated Poisson sales, which are the same for every model."""
    which, time = (axis.ravel() for axis in np.mgrid[:series, :30])
    random = np.random.default_rng(0)
    truth = rate * random.uniform(0.5, 1.5, len(time))
    actual = random.poisson(truth).astype(float)
    mean = bias * truth * np.exp(noise * random.normal(size=len(time)))
    quantiles = {f"q{level}": poisson.ppf(level, mean) for level in LEVELS}
    labels = {"target": "units", "origin": 0, "naive_mae": 1.0, "naive_mse": 1.0}
    return pl.DataFrame({"series": which, "time": time, "actual": actual, "mean": mean, **quantiles, **labels})


GOOD, FAIR, NAIVE = model(), model(noise=0.12), model(noise=0.8)


def judge(challenger, champion, naive=NAIVE, **settings):
    return decide(challenger, naive, champion, LEVELS, PromotionConfig(**settings))


def said(decision):
    return " ".join(decision.reasons)


def test_a_better_challenger_is_promoted_and_a_worse_one_refused():
    better, worse = judge(GOOD, FAIR), judge(FAIR, GOOD)
    assert (better.outcome, better.warnings) == ("promote", ())
    assert "so it is better" in said(better)
    assert worse.outcome == "refuse"
    assert "so it is worse" in said(worse)
    assert worse.tags() == {"gate.decision": "refuse", "gate.reasons": said(worse)}


def test_launches_count_against_the_champion_and_in_no_other_test():
    launch = pl.col("series") < 12
    blind = GOOD.with_columns(pl.col("mean", "^q0.*$") * ~launch, launch=launch)
    assert judge(blind, None).warnings == ()
    assert judge(blind.with_columns(launch=False), None).warnings
    assert "so it is worse" in said(judge(blind, GOOD))


def test_a_single_series_can_be_judged():
    naive = model(noise=0.8, series=1)
    assert "so it is worse" in said(judge(model(noise=0.5, series=1), model(series=1), naive))


def test_an_equal_challenger_replaces_the_older_champion():
    decision = judge(GOOD, GOOD)
    assert decision.outcome == "promote"
    assert "+0.0% against the champion on 1,200 rows" in said(decision)


def test_a_loss_that_one_series_explains_is_within_the_interval():
    unlucky = pl.concat([GOOD.filter(pl.col("series") > 0), model(bias=2).filter(series=0)])
    assert score(unlucky, LEVELS)["wql"][0] > 1.05 * score(GOOD, LEVELS)["wql"][0]
    assert judge(unlucky, GOOD).outcome == "promote"


def test_models_are_compared_on_the_rows_that_they_share():
    late = pl.col("time") >= 20
    challenger = pl.concat([FAIR.filter(~late), GOOD.filter(late)])
    assert "+0.0% against the champion on 400 rows" in said(judge(challenger, GOOD.filter(late)))


def test_the_decision_depends_on_the_seed_but_not_on_row_order():
    assert judge(GOOD.reverse(), FAIR) == judge(GOOD, FAIR)
    assert decide(GOOD, NAIVE, FAIR, LEVELS, PromotionConfig(), seed=1) != judge(GOOD, FAIR)


@pytest.mark.parametrize(
    ("challenger", "naive", "reason"),
    [
        (FAIR, GOOD, "does not beat"),
        (GOOD, GOOD, "does not beat"),
        (GOOD.with_columns(pl.col("mean") * 1.3), NAIVE, "outside ±20%"),
        (GOOD.with_columns(pl.col("mean") * 0.7), NAIVE, "outside ±20%"),
        (
            GOOD.with_columns(pl.col("q0.5").alias("q0.1"), pl.col("q0.5").alias("q0.9")),
            NAIVE,
            "outside the limit of ±15 points",
        ),
        (GOOD.with_columns(pl.col("q0.1") * 0, pl.col("q0.9") * 2), NAIVE, "outside the limit of ±15 points"),
    ],
)
def test_a_miss_refuses_a_challenger_but_only_warns_when_there_is_no_champion(challenger, naive, reason):
    for champion in (challenger, GOOD.clear()):
        refused = judge(challenger, champion, naive)
        assert refused.outcome == "refuse"
        assert reason in said(refused)
    first = judge(challenger, None, naive)
    assert first.outcome == "promote"
    assert [reason in warning for warning in first.warnings] == [True]
    assert first.verdict == "was promoted without passing every test of the gate"
    assert "has not passed the gate" in said(first)


def test_a_barely_trained_challenger_never_passes_and_replaces_only_a_clearly_worse_champion():
    def verdict(champion, barely_trained):
        return decide(GOOD, NAIVE, champion, LEVELS, PromotionConfig(), barely_trained=barely_trained).verdict

    champions, promoted = (None, FAIR, GOOD, GOOD.clear()), "was promoted without passing every test of the gate"
    assert [verdict(each, True) for each in champions] == [promoted, promoted, "was refused", "was refused"]
    assert [verdict(each, False) for each in champions[:3]] == ["passed the gate"] * 3


@pytest.mark.parametrize("unit", [1, 0.37])
@pytest.mark.parametrize("floor", [0, 0.001])
def test_zeros_do_not_refuse_a_true_intermittent_model(unit, floor):
    true, naive = (model(noise, rate=0.3).with_columns(pl.col("^(actual|mean|q.*)$") * unit) for noise in (0, 1.5))
    true = true.with_columns(pl.col("^q.*$") + floor)
    assert abs(score(true, LEVELS)["coverage"][0] - 0.8) > 0.15
    assert judge(true, true, naive).outcome == "promote"


def test_with_no_period_that_neither_trained_on_the_other_tests_decide():
    decision = judge(GOOD, pl.DataFrame())
    assert decision.outcome == "promote"
    assert "no period that neither trained on" in decision.warnings[0]


def test_limits_that_a_decayed_champion_misses_by_more_are_waived():
    decision = judge(model(bias=0.75), model(bias=0.4))
    assert decision.outcome == "promote"
    assert "waived" in said(decision)
    assert any("bias" in warning for warning in decision.warnings)


def test_a_limit_that_the_champion_keeps_is_not_waived():
    assert judge(GOOD.with_columns(pl.col("mean") * 1.5), FAIR).outcome == "refuse"


@pytest.mark.parametrize("value", [float("nan"), float("inf"), None])
def test_a_model_that_is_not_finite_neither_wins_nor_defends(value):
    broken = GOOD.with_columns(pl.when(pl.col("time") > 0).then("q0.9").otherwise(value))
    assert judge(broken, None).outcome == "refuse"
    assert judge(FAIR, broken).outcome == "promote"


def test_a_champion_with_other_quantiles_does_not_defend():
    assert judge(FAIR, GOOD.drop("q0.9")).outcome == "promote"


def test_with_no_backtest_only_a_first_model_is_promoted():
    assert judge(GOOD.clear(), None, NAIVE.clear()).outcome == "promote"
    assert judge(GOOD.clear(), GOOD.clear(), NAIVE.clear()).outcome == "refuse"


def test_manual_approval_holds_back_the_successor_of_a_broken_champion():
    decision = decide(GOOD, NAIVE, None, LEVELS, PromotionConfig(approval="manual"), absence="It is broken.")
    assert (decision.outcome, decision.reasons[0]) == ("await_approval", "It is broken.")


def test_manual_approval_holds_back_only_a_challenger_that_would_replace_a_champion():
    outcomes = [judge(*pair, approval="manual").outcome for pair in ((GOOD, FAIR), (FAIR, GOOD), (GOOD, None))]
    assert outcomes == ["await_approval", "refuse", "promote"]
