"""A small run of benchmarks/store_trial.py."""

import runpy
from pathlib import Path

import pytest

BENCHMARK = runpy.run_path(str(Path(__file__).parents[4] / "benchmarks/store_trial.py"))


@pytest.fixture(scope="module")
def market():
    return BENCHMARK["grocer"](seed=0, stores=9)


@pytest.mark.parametrize("scenario", ["deeper cuts that gain nothing", "better prices, untidy"])
def test_the_interval_holds_the_true_gain_about_nine_times_in_ten(market, scenario):
    found = BENCHMARK["Trials"](market, BENCHMARK["SCENARIOS"][scenario]).coverage(trials=100, series=2000)
    assert 0.84 <= found["holds value"] <= 0.98
    assert found["measured"] == pytest.approx(found["true gain"], abs=0.5)
    assert found["plain"] < found["true gain"] - 1, "These records would not mislead anyone."
