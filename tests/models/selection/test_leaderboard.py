"""The leaderboard, when a family fails and when shelves run empty."""

import time

import polars as pl
import pytest
from support.forecasters import HISTORY, forecaster
from support.shops import daily_sales, daily_settings, panel_of

from shelfcast import ShelfcastError
from shelfcast.evaluation.metrics import bias_of
from shelfcast.models.selection.backtest import Backtest
from shelfcast.models.selection.ensemble import Ensemble
from shelfcast.models.selection.final_fit import backtest_fit
from shelfcast.models.selection.leaderboard import Leaderboard, rival_rows
from shelfcast.models.selection.study import Study
from shelfcast.models.selection.trial import Trial

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def test_a_family_that_diverges_is_marked_and_the_others_go_on():
    options = {"mlp": {"learning_rate": 1e30}}
    board = forecaster(
        models=["mlp", "dlinear"], model_options=options, backtest={"refit": True, "origins": 2}
    ).backtest(HISTORY)
    status = dict(board.select("model", "status").rows())
    assert status.pop("mlp").startswith("failed")
    assert status == {"dlinear": "ok", "ensemble": "ok", "seasonal_naive": "ok"}
    assert board["rows"].drop_nulls().unique().to_list() == [12 * 14]
    with pytest.raises(ShelfcastError, match="No model could be trained: mlp failed"):
        forecaster(models=["mlp"], model_options=options).fit(HISTORY)


def test_sold_out_periods_reach_the_gate_and_the_bias_against_demand(tmp_path):
    sales = daily_sales().with_columns(stock=pl.col("units").median().over("store", "product").round())
    sales = sales.with_columns(
        units=pl.min_horizontal("units", "stock"), empty=(1 - pl.col("stock") / pl.col("units")).clip(lower_bound=0)
    )
    settings = daily_settings({"stockout": "empty"}, models=["seasonal_naive"])
    study = Study.design(panel_of(sales, settings), time.time() + 60)
    trials = [Trial.run(study, "seasonal_naive")]
    backtests = [Backtest.run(study, trial) for trial in trials]
    board = Leaderboard.of(study, backtests, ensemble := Ensemble.fit(study, backtests))
    rows = board.gate_rows(board.winner)
    tested = sales.filter(pl.col("date") >= rows["time"].min())
    for column, scored in (("empty", "stockout"), ("units", "actual")):
        assert rows[scored].sort().to_list() == pytest.approx(tested[column].sort().to_list())
    assert board.winner_rows.height == board.table["rows"][0] == (tested["empty"] == 0).sum()
    assert board.table.columns[-2:] == ["seconds", "demand_bias"]
    assert board.table["demand_bias"][0] < bias_of(rows) < board.table["bias"][0]
    rival = rival_rows(study, backtest_fit(study, trials, ensemble, board))
    assert rival["stockout"].sum() == pytest.approx(rows["stockout"].sum())

    board.save(tmp_path)
    assert Leaderboard.load(tmp_path).gate_rows(board.winner).equals(rows)
    (tmp_path / "sold_out_rows.parquet").unlink()  # as an earlier release stored it
    assert Leaderboard.load(tmp_path).gate_rows(board.winner).equals(board.winner_rows)
