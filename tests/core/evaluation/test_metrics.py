from math import sqrt

import polars as pl
import pytest

from shelfcast.evaluation.metrics import METRICS, breakdown, pinball, quantile_column, score

LEVELS = (0.1, 0.5, 0.9)
ROWS = pl.DataFrame(
    {
        "series": [0, 0, 1, 1],
        "target": "units",
        "lead": [1, 2, 1, 2],
        "actual": [10.0, 20.0, 0.0, 2.0],
        "mean": [12.0, 16.0, 2.0, 1.0],
        "q0.1": [8.0, 10.0, 0.0, 0.0],
        "q0.5": [11.0, 15.0, 1.0, 1.0],
        "q0.9": [14.0, 18.0, 3.0, 2.0],
        "naive_mae": [2.0, 2.0, 1.0, 1.0],
        "naive_mse": [10.0, 10.0, 0.625, 0.625],
        "cluster": ["big", "big", "small", "small"],
        "promotion": [False, True, False, False],
        "holiday": False,
    }
)
# Pinball losses by row: 0.2 + 0.5 + 0.4, 1 + 2.5 + 1.8, 0 + 0.5 + 0.3 and 0.2 + 0.5 + 0.
# Errors of the median: 1, 5, 1, 1. Errors of the mean: 2, -4, 2, -1. The actuals sum to 32 and average 8.
ON_PAPER = {
    "wql": 2 / 3 * 7.9 / 32,
    "sql": 2 / 3 * (6.4 / 2 + 1.5) / 4,
    "wmape": 8 / 32,
    "mae": 2,
    "mse": 25 / 4,
    "rmse": 2.5,
    "mase": (0.5 + 2.5 + 1 + 1) / 4,
    "rmsse": (sqrt(10 / 10) + sqrt(2.5 / 0.625)) / 2,
    "bias": -1 / 32,
    "wbias": (30 * 1 + 2 * 0.5) / 32,
    "rmae": 8 / 32,
    "rrse": 5 / sqrt(4 + 144 + 64 + 36),
    "corr": (1 - 1) / 2,
    "coverage": 3 / 4,
    "rows": 4,
}


def overall(rows, levels=LEVELS):
    return score(rows, levels).row(0, named=True)


def test_every_metric_matches_its_value_on_paper():
    assert overall(ROWS) == pytest.approx(ON_PAPER)


def test_pinball_is_twice_the_mean_loss_of_a_row():
    assert ROWS.select(pinball(LEVELS)).to_series().to_list() == pytest.approx([2.2 / 3, 10.6 / 3, 1.6 / 3, 1.4 / 3])


def test_quantile_columns_keep_every_digit():
    assert [quantile_column(level) for level in (0.1, 0.025, 0.9999999)] == ["q0.1", "q0.025", "q0.9999999"]


def test_rows_with_no_actual_are_left_out():
    unknown = ROWS.with_columns(actual=pl.Series([None, float("nan"), None, None]))
    assert overall(pl.concat([ROWS, unknown])) == pytest.approx(ON_PAPER)


@pytest.mark.parametrize("scale", [None, 0.0, float("nan")])
def test_a_series_with_no_scale_is_left_out_of_the_scaled_metrics_only(scale):
    unscaled = pl.when(pl.col("series") == 0).then(pl.col("naive_mae", "naive_mse")).otherwise(scale).name.keep()
    expected = {**ON_PAPER, "sql": 2 / 3 * 3.2 / 2, "mase": 1.5, "rmsse": 1}
    assert overall(ROWS.with_columns(unscaled)) == pytest.approx(expected)


def test_returns_count_towards_the_volume_of_wmape_but_against_that_of_rmae():
    scores = overall(ROWS.with_columns(actual=pl.Series([10.0, 20.0, -2.0, 2.0])))
    assert (scores["wmape"], scores["rmae"]) == pytest.approx((10 / 34, 10 / 30))


def test_correlation_skips_constant_series():
    assert overall(ROWS.with_columns(mean=pl.Series([12.0, 16.0, 0.1, 0.1])))["corr"] == pytest.approx(1)


def test_without_a_median_absolute_errors_use_the_mean_and_coverage_the_outermost_pair():
    scores = overall(ROWS.rename({"q0.1": "q0.2", "q0.5": "q0.6"}), (0.2, 0.6))
    assert (scores["mae"], scores["coverage"]) == (9 / 4, 2 / 4)


def test_undefined_metrics_are_null():
    scores = overall(ROWS.with_columns(actual=0.0, naive_mae=None, naive_mse=None), (0.5,))
    assert [name for name in METRICS if scores[name] is not None] == ["mae", "mse", "rmse"]
    assert overall(ROWS.clear()) == {**dict.fromkeys(METRICS), "rows": 0}


def test_targets_of_one_series_are_scored_apart():
    assert overall(ROWS.with_columns(series=0, target=pl.col("cluster"))) == pytest.approx(ON_PAPER)


def test_the_breakdown_scores_each_group():
    table = breakdown(ROWS, LEVELS)
    assert table.columns == ["by", "group", *METRICS, "rows"]
    assert table.select("by", "group", "mae").rows() == [
        ("overall", "all", 2),
        ("target", "units", 2),
        ("lead", "1", 1),
        ("lead", "2", 3),
        ("cluster", "big", 3),
        ("cluster", "small", 1),
        ("promotion", "false", 1),
        ("promotion", "true", 5),
        ("holiday", "false", 2),
    ]
    assert breakdown(ROWS.clear(), LEVELS)["by"].to_list() == ["overall"]
