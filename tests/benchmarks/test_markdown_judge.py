import importlib
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from shelfcast.data.simulate import Truth
from shelfcast.data.simulate.market import KEYS
from shelfcast.data.simulate.slots import before, start_of


@pytest.fixture
def benchmark(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    return importlib.import_module("markdown_plans"), importlib.import_module("markdown_truth")


def true_forecast(case, **factors):
    rows, slots = np.nonzero(~before(case.live.now))
    keys = case.live.market.series.select(KEYS)[rows]
    keys = keys.with_columns(time=start_of(keys["expiry_date"], slots).astype("datetime64[us]"))
    return pl.concat(
        keys.with_columns(target=pl.lit(target), mean=factor * getattr(case.held, target)[rows, slots])
        for target, factor in factors.items()
    )


def test_the_oracle_gets_the_whole_share_and_earns_about_what_it_claims(benchmark):
    plans, truth = benchmark
    case = truth.Case.of("round_labels", stores=9)
    model = truth.Oracle(case)
    model.forecast = lambda panel: true_forecast(case, reduced_units=1.2, full_price_units=0.9)
    verdict = plans.judge(model, case)
    assert verdict.share == pytest.approx(1) and verdict.changes == verdict.oracle_changes > 100
    assert verdict.earned == pytest.approx(verdict.value - verdict.ladder)
    assert verdict.oracle > 1.1 * max(verdict.held, verdict.ladder) > 0
    assert verdict.claimed_over_earned == pytest.approx(1, abs=0.2)
    assert (verdict.reduced_bias, verdict.full_price_bias) == pytest.approx((0.2, -0.1))


def test_the_oracle_knows_the_true_curves(benchmark):
    case = benchmark[1].Case.of("hunches", stores=6)
    oracle, live = benchmark[1].Oracle(case), case.live
    future, plan = oracle.future, case.ladder_plan
    prices = future.prices.copy()
    prices[future.on_sale, 1] = plan["price"]
    discounts = live.discounts_under(plan)
    ratio = oracle.mean(prices[:, None])[:, 0, :, 1][future.on_sale]
    ratio = ratio / live.market.demand(discounts[:, None])[:, 0][~before(live.now)]
    by_series = plan.with_columns(ratio=ratio).group_by(KEYS).agg(pl.col("ratio").std())
    assert by_series["ratio"].max() < 1e-4
    assert case.value(plan) == Truth.of(live, discounts).value.sum()
    with pytest.raises(ValueError, match="leaves out"):
        case.value(plan.head(1))


def test_the_oracles_plan_is_cached_for_each_draw(benchmark, tmp_path, monkeypatch):
    truth = benchmark[1]
    first = truth.Case.of("clockwork", stores=1, cache=tmp_path).oracle_plan
    monkeypatch.setattr(truth, "optimise", None)
    assert truth.Case.of("clockwork", stores=1, cache=tmp_path).oracle_plan.equals(first)
    with pytest.raises(TypeError, match="not callable"):
        _ = truth.Case.of("clockwork", stores=1, seed=1, cache=tmp_path).oracle_plan
