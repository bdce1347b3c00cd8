"""The ensemble's own score."""

from dataclasses import replace

import polars as pl
import pytest
import torch
from support.forecasters import SALES, altered_from
from support.shops import daily_settings, day, panel_of

from shelfcast.models.selection.backtest import Backtest
from shelfcast.models.selection.ensemble import Ensemble
from shelfcast.models.selection.leaderboard import Leaderboard
from shelfcast.models.selection.study import Study
from shelfcast.models.selection.trial import Trial

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def test_the_ensemble_is_scored_on_origins_that_taught_it_nothing():
    predictions = []
    for sales in (SALES, altered_from(day(83))):
        settings = daily_settings(
            models=["dlinear", "seasonal_naive"], train={"steps": 5}, backtest={"origins": 3, "step": 7}
        )
        study = Study.design(panel_of(sales, settings), deadline=0)
        ensemble = Ensemble.fit(study, [Backtest.run(study, Trial.run(study, family)) for family in study.families])
        predictions.append((ensemble.backtest.prediction.quantiles, ensemble.calibrations))
    torch.testing.assert_close(predictions[0][0], predictions[1][0])
    assert predictions[0][1] != predictions[1][1]


def test_a_launch_is_scored_apart_and_leaves_the_others_ranges_alone():
    """A store opens at the last origin, and sells fifty times as much as the others."""
    last = SALES["date"].unique().sort()[-7]
    opening = SALES.filter(pl.col("date") >= last, store="s0").with_columns(pl.col("units") * 50, store=pl.lit("s9"))
    settings = daily_settings(models=["ets", "seasonal_naive"], backtest={"origins": 3, "step": 7})
    calibrations = []
    for sales in (SALES, pl.concat([SALES, opening])):
        study = Study.design(panel_of(sales, settings), deadline=0)
        backtests = [Backtest.run(study, Trial.run(study, "seasonal_naive"))]
        ensemble = Ensemble.fit(study, [replace(backtests[0], name="ets"), *backtests])
        calibrations.append(ensemble.calibrations["ensemble"].factors)
    torch.testing.assert_close(*calibrations)
    scores = Leaderboard.of(study, backtests, ensemble).breakdown.filter(model="seasonal_naive", by="launch")
    assert dict(scores.select("group", "rows").rows()) == {"false": 12 * 21, "true": 4 * 7}
