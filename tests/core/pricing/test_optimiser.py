from datetime import datetime
from itertools import combinations_with_replacement
from types import SimpleNamespace

import numpy as np
import polars as pl
import pytest
from pydantic import ValidationError
from support.markdowns import PaperModel, config_of, laid_out, shown

from shelfcast.errors import ConfigError, DataError
from shelfcast.pricing import optimise, why_not_optimisable
from shelfcast.pricing.stock import capped_mean, chance_in_stock

GLUT = shown("glut", {8: 9}, stock=500)


def planned(*series, model=None, plan=None, **pricing):
    return optimise(model or PaperModel(), *laid_out(config_of(**pricing), *series, plan=plan))


def prices_of(result):
    return result.plan["price"].to_list()


def exact_value(model, paths, stock, waste_cost):
    fresh, reduced = np.moveaxis(model.mean(np.stack([paths, paths], axis=-1)), -1, 0)
    met = model.already_drawn + np.pad(reduced.cumsum(axis=-1), ((0, 0), (1, 0)))
    sold = capped_mean(met, model.gamma_shape, stock)
    lost = 10 * (1 - fresh) * chance_in_stock(met[:, :-1], model.gamma_shape, stock)
    return (np.diff(sold) * paths - lost).sum(axis=-1) - waste_cost * (stock - sold[:, -1])


@pytest.mark.parametrize("seed", range(10))
def test_the_plan_is_as_good_as_the_best_of_all_plans(seed):
    random = np.random.default_rng(seed)
    model = PaperModel(*random.uniform([0.1, 2, 0, 1, 0], [0.6, 6, 0.4, 8, 2]))
    stock, waste_cost = int(random.integers(2, 20)), random.uniform(0, 3)
    rules = {"discounts": [0.2, 0.35, 0.5, 0.65, 0.8], "max_changes": 2, "waste_cost": waste_cost}
    result = planned(shown("a", {8: 9}, stock), model=model, **rules)

    paths = np.array(list(combinations_with_replacement([9, 8, 6.5, 5, 3.5, 2], 8)))
    cuts = np.diff(paths, prepend=9) < 0
    allowed = paths[(cuts.sum(axis=1) <= 2) & ~(cuts[:, 1:] & cuts[:, :-1]).any(axis=1)]
    ours = exact_value(model, np.array([prices_of(result)]), stock, waste_cost)[0]
    assert prices_of(result) in allowed.tolist()
    assert ours >= exact_value(model, allowed, stock, waste_cost).max() - 0.05
    assert result.summary["value"].item() == pytest.approx(ours, abs=0.01)


def test_with_ample_stock_the_price_is_the_one_that_maximises_revenue():
    # p exp(4 (1 - p / 10)) peaks at p = 2.5.
    assert prices_of(planned(GLUT)) == [2.5] * 8
    assert prices_of(planned(shown("uncounted", {8: 9}, stock=None))) == [2.5] * 8


def test_scarce_stock_keeps_its_price():
    result = planned(shown("a", {8: 8.99}, stock=1), model=PaperModel(rate=5))
    assert (prices_of(result), result.summary["changes"].item()) == ([8.99] * 8, 0)


def test_the_cost_of_waste_deepens_cuts_and_lost_full_price_sales_ease_them():
    assert prices_of(planned(GLUT, waste_cost=1)) == [2] * 8
    assert min(prices_of(planned(GLUT, model=PaperModel(diversion=0.5)))) > 2.5


@pytest.mark.parametrize(
    ("series", "rules", "expected"),
    [
        (GLUT, {"discounts": [0.3, 0.95]}, [7] * 8),
        (GLUT, {"price_floor": 4.5}, [5] * 8),
        (shown("a", {8: 9}, 500, cost="5.5"), {"price_floor": 1, "price_floor_column": "cost"}, [6] * 8),
        (GLUT, {"discounts": [0.74], "price_step": 0.25}, [2.5] * 8),
        (GLUT, {"max_changes": 0}, [9] * 8),
        (shown("a", {8: 9, 9: 8, 10: 7}, 500), {"max_changes": 2}, [7] * 8),
        (shown("a", {8: 9, 12: 8}, 500), {"max_changes": 1}, [8] * 8),
        (shown("a", {8: 9, 11: 8}, 500), {"min_hours_between_changes": 2.5}, [8] * 2 + [2.5] * 6),
        (shown("a", {12: 9}, 500), {}, [9] * 2 + [2.5] * 6),
        (shown("a", {8: 1.1}, 500), {"price_floor": 2}, [1.1] * 8),
    ],
)
def test_the_rules_bind(series, rules, expected):
    assert prices_of(planned(series, **rules)) == expected


def test_a_series_is_planned_the_same_in_any_company():
    series = [shown("a", {8: 9}, 6), shown("b", {8: 9, 9: 8, 11: 7}, 9), shown("c", {10: 6}, 14)]
    assert prices_of(planned(*series)) == [price for each in series for price in prices_of(planned(each))]


def test_the_gain_is_over_the_ladder_in_the_config():
    model, result = PaperModel(), planned(shown("a", {8: 9}), current_policy=[0.25, 0.5, 0.75])
    ladder = [5.0] * 4 + [2.5] * 4
    ours, theirs = exact_value(model, np.array([prices_of(result), ladder]), 10, 0)
    assert result.plan["policy_price"].to_list() == ladder
    assert result.summary["gain"].item() == pytest.approx(ours - theirs, abs=0.01)
    assert "against the 25/50/75% ladder" in result.headline()


def test_imposed_prices_are_planned_with_their_own_figures():
    model, rival, imposed = PaperModel(), np.full((2, 8), 7.0), np.array([[9.5] * 4 + [6] * 4, [np.nan] * 8])
    arms = SimpleNamespace(current_policy=lambda *_: ("sevens", rival), imposed_prices=lambda *_: imposed)
    result = optimise(model, *laid_out(config_of(), shown("a", {8: 9}), GLUT), arms)
    ours, theirs = exact_value(model, np.stack([imposed[0], rival[0]]), 10, 0)
    assert prices_of(result) == [*imposed[0], *[2.5] * 8]
    assert result.summary["changes", "value", "gain"].row(0) == pytest.approx((2, ours, ours - theirs), abs=0.01)


def test_the_usual_policy_is_read_from_series_that_ran_to_expiry():
    past = [shown(f"old {cut}", {8: 8, 14: cut}, day=1, until=20) for cut in (3, 4, 6)]
    result = planned(GLUT, *past, shown("left early", {8: 1}, day=1, until=9))
    assert (result.policy, result.plan["policy_price"].to_list()) == ("the usual 20/60% ladder", [8] * 2 + [4] * 6)
    assert planned(GLUT).policy == "holding the current prices"


def test_a_planned_rise_is_the_policy_but_not_the_starting_price():
    plan = pl.DataFrame({"item": "a", "time": datetime(2026, 3, 2, 12), "price": 9.5})
    result = planned(shown("a", {8: 2}, 3), plan=plan, current_policy="plan")
    assert result.plan.select("price", "policy_price").unique().rows() == [(2, 9.5)]


def test_prices_that_training_never_saw_are_reported():
    notes = planned(GLUT, model=PaperModel(discounts_seen={"reduced": (0.5, 0.9)})).notes
    assert [note.code for note in notes] == ["price_outside_training"]
    assert "to 25% of the regular price" in notes[0].message
    assert not planned(GLUT).notes


def test_a_series_with_no_price_is_reported_and_left_out():
    result = planned(GLUT, shown("unpriced", {8: 0}))
    assert (result.summary["item"].to_list(), [note.code for note in result.notes]) == (["glut"], ["no_price"])


def test_what_cannot_be_optimised_is_refused():
    config = config_of()
    assert why_not_optimisable(config) is None
    assert "data.stock" in why_not_optimisable(
        config.model_copy(update={"data": config.data.model_copy(update={"stock": {}})})
    )
    with pytest.raises(ConfigError, match="monotone_price"):
        planned(GLUT, model=PaperModel(monotone=False))
    with pytest.raises(ConfigError, match="Did you mean 'cost'"):
        planned(GLUT, price_floor_column="costs")
    with pytest.raises(DataError, match="holds 'cheap'"):
        planned(shown("a", {8: 9}, cost="cheap"), price_floor_column="cost")
    with pytest.raises(ValidationError, match=r"25% off as 0\.25"):
        config_of(discounts=[25, 50])
