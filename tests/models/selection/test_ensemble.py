"""The ensemble's own score."""

import pytest
import torch
from support.forecasters import SALES, altered_from
from support.shops import daily_settings, day, panel_of

from shelfcast.models.selection.backtest import Backtest
from shelfcast.models.selection.ensemble import Ensemble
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
