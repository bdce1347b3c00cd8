"""The gate on sold-out and on sparse sales, where simulated demand is known."""

import numpy as np
import polars as pl
import pytest
from scipy.stats import nbinom

from shelfcast.config.monitoring import PromotionConfig
from shelfcast.evaluation.censoring import with_demand
from shelfcast.evaluation.coverage import coverage
from shelfcast.evaluation.gate import decide, wql_difference
from shelfcast.evaluation.metrics import bias_of

LEVELS, ROWS = (0.1, 0.5, 0.9), 6000
IN_STOCK = pl.col("stockout") == 0


def model(off=1.0, rate=20.0, stock=(0.6, 1.6), unit=1.0, hidden=0.0, width=1.0):
    """Demand is negative binomial. Stock follows its mean, of which the model misses a `hidden` part."""
    random = np.random.default_rng(0)
    known = rate * random.lognormal(0, 0.5, ROWS)
    mean = known * random.lognormal(-(hidden**2) / 2, hidden, ROWS)
    demand, stocked = random.poisson(mean * random.gamma(8, 1 / 8, ROWS)), np.ceil(mean * random.uniform(*stock, ROWS))
    low, median, high = (nbinom.ppf(level, 8, 8 / (8 + off * known)) for level in LEVELS)
    amounts = {"demand": demand, "actual": np.minimum(demand, stocked), "mean": off * known, "q0.5": median}
    amounts |= {"q0.1": (median + width * (low - median)).clip(min=0), "q0.9": median + width * (high - median)}
    labels = {"series": np.arange(ROWS) // 30, "time": np.arange(ROWS) % 30, "origin": 0, "target": "units"}
    return pl.DataFrame(labels | {name: unit * values for name, values in amounts.items()}).with_columns(
        stockout=1.0 * (demand >= stocked)
    )


def gate(rows, **shop):
    return decide(rows, model(3.0, **shop), rows, LEVELS, PromotionConfig())


@pytest.mark.parametrize("shop", [{}, {"stock": (0.5, 1.1)}, {"stock": (1, 1)}, {"rate": 2.0, "unit": 0.1}])
def test_a_model_that_is_right_about_demand_passes_and_one_a_quarter_off_fails(shop):
    assert bias_of(model(**shop).filter(IN_STOCK)) > 0.2
    assert gate(model(**shop), **shop).outcome == "promote"
    for off in (0.75, 1.0, 1.25):
        assert bias_of(with_demand(model(off, **shop))) == pytest.approx(off - 1, abs=0.045)
    for off in (0.75, 1.25):
        refused = gate(model(off, **shop), **shop)
        assert refused.outcome == "refuse"
        assert "of rows that sold out, outside ±20%" in refused.reasons[1]


@pytest.mark.parametrize("width", [0.4, 1.0, 2.0])
def test_coverage_is_that_of_demand(width):
    rows = model(width=width)
    found, truth = (coverage(each, LEVELS, 0.15) for each in (with_demand(rows), rows.with_columns(actual="demand")))
    assert found.held == pytest.approx(truth.held, abs=0.03)
    assert (found.miss > 0) == (width != 1)


@pytest.mark.parametrize(
    ("width", "outcome", "said"), [(0.6, "promote", "the sales allow"), (0.2, "refuse", "outside")]
)
def test_a_range_fails_as_too_narrow_only_if_the_sales_show_it(width, outcome, said):
    decision = gate(model(width=width))
    assert decision.outcome == outcome
    assert said in decision.reasons[2]


def test_sell_outs_do_not_favour_the_lower_of_two_models():
    right, low = model(), model(0.85)
    assert wql_difference(right.filter(IN_STOCK), low, LEVELS, 0.9, 0).low > 0
    assert wql_difference(right, low, LEVELS, 0.9, 0).high < 0


def test_the_time_out_of_stock_caps_the_estimate_where_the_shop_knows_more_than_the_model():
    flagged = model(hidden=0.4)
    timed = flagged.with_columns(stockout=(1 - pl.col("actual") / pl.col("demand")).fill_nan(0))
    assert bias_of(with_demand(flagged)) < -0.07
    assert bias_of(with_demand(timed)) == pytest.approx(0, abs=0.02)


def test_only_sold_out_rows_are_raised_whatever_their_order():
    rows = model()
    filled = with_demand(rows)
    assert filled.filter(IN_STOCK).equals(rows.filter(IN_STOCK))
    assert (filled["actual"] >= rows["actual"]).all()
    assert with_demand(rows.reverse()).reverse().equals(filled)


@pytest.mark.parametrize("rows", [model().head(1), model(stock=(0, 0)), model(0.0), model().head(30)])
def test_rows_that_all_sold_out_get_a_finite_estimate(rows):
    assert with_demand(rows.with_columns(stockout=1.0))["actual"].is_finite().all()


@pytest.mark.parametrize("unit", [1.0, 0.37])
@pytest.mark.parametrize(("width", "passes"), [(0.0, False), (1.0, True), (4.0, False)])
def test_on_sparse_counts_a_range_can_be_too_narrow_or_too_wide(width, passes, unit):
    rows = model(rate=0.3, stock=(99, 99), width=width, unit=unit)
    assert (rows["q0.1"] == 0).mean() > 0.9
    assert (coverage(rows, LEVELS, 0.15).miss <= 0) == passes


def test_series_that_never_sell_hide_no_fault_of_the_others():
    idle = model(rate=1e-4, stock=(99, 99))
    for width, passes in ((0.3, False), (1.0, True), (3.0, False)):
        rows = pl.concat([idle, model(stock=(99, 99), width=width).head(400)])
        assert (coverage(rows, LEVELS, 0.15).miss <= 0) == passes


def test_a_miss_that_few_rows_explain_passes():
    rows = pl.DataFrame({"target": "units", "actual": [10.0] * 6 + [30.0] * 4, "q0.1": 5.0, "q0.9": 15.0})
    assert coverage(rows, LEVELS, 0.15).miss < 0 < coverage(pl.concat([rows] * 10), LEVELS, 0.15).miss
