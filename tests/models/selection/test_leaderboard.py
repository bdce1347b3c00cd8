"""The leaderboard, when a family fails."""

import pytest
from support.forecasters import HISTORY, forecaster

from shelfcast import ShelfcastError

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
