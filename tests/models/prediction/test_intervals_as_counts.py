"""Markdown records through the models: interval totals, the interval on display, expiry and stock."""

from datetime import date, datetime, time, timedelta

import numpy as np
import polars as pl
import pytest
import torch
from support.networks import NETWORKS
from support.seeds import SEED, generator
from support.shops import dataset_of, fit_family, panel_of

from shelfcast.data.panel.windows import Windows
from shelfcast.evaluation.folds import make_folds
from shelfcast.models.families import FAMILIES, implementation, options_for
from shelfcast.models.inputs.dataset import WindowDataset
from shelfcast.models.prediction.factory import why_unsuited
from shelfcast.models.prediction.horizons import ForecastHorizons
from shelfcast.models.selection.auto import time_shares
from shelfcast.models.selection.backtest import Backtest
from shelfcast.models.selection.ensemble import Ensemble
from shelfcast.models.selection.leaderboard import Leaderboard
from shelfcast.models.selection.study import Study
from shelfcast.models.selection.trial import Trial

LAST_DAY = date(2024, 5, 20)


def records():
    """Each day 20 packs of 8 are marked down twice. On the last day the second price is still on display at 13:00."""
    rng, rows = generator(), []
    for expiry in (LAST_DAY - timedelta(days=back) for back in range(20)):
        for item in range(20):
            start, cut = (
                datetime.combine(expiry, time(8 if item == 0 else 9)),
                datetime.combine(expiry, time(11 + item % 3)),
            )
            first = min(rng.poisson(2), 7)
            second = (datetime.combine(expiry, time(16)), min(rng.poisson(5), 8 - first))
            end, sold = (None, None) if expiry == LAST_DAY else second
            rows += [
                (item, expiry, start, cut, 3.0, first, 8),
                (item, expiry, cut, end, rng.choice([1.0, 2.0]), sold, 8),
            ]
    return pl.DataFrame(rows, schema=["item", "expiry", "start", "end", "price", "units", "stock"], orient="row")


def markdown_panel(sales=None, **settings):
    data = {"sales": "", "kind": "intervals", "keys": ["item", "expiry"], "time": "start", "end": "end"}
    data |= {"expires": "expiry", "targets": "units", "price": "price", "stock": {"units": "stock"}}
    base = {"name": "markdowns", "frequency": "30m", "horizon": 8, "calendar": {"opens": "08:00", "closes": "16:00"}}
    return panel_of(records() if sales is None else sales, base | {"data": data} | settings)


@pytest.fixture(scope="module")
def panel():
    return markdown_panel()


def test_an_interval_that_is_open_at_the_origin_is_hidden():
    noon, batches = datetime(2024, 5, 1, 12), []
    for total in (1, 5):
        open_at_noon = (pl.col("item") == 0) & (pl.col("end") == datetime(2024, 5, 1, 16))
        panel = markdown_panel(records().with_columns(units=pl.when(open_at_noon).then(total).otherwise("units")))
        dataset, window = dataset_of(markdown_panel()), Windows(np.array([0]), np.array([panel.clock.tick_at(noon)]))
        batches.append(type(dataset)(panel, dataset.preprocessor).inputs(window))
    torch.testing.assert_close(batches[0]._tensors(), batches[1]._tensors())
    assert (batches[0].past_present.sum(), batches[0].past_observed.sum()) == (8, 6)


@pytest.mark.parametrize("family", NETWORKS)
def test_no_input_tells_where_a_series_rows_stop(family, free_prices):
    """Item 0's last interval ends at noon, as when it sells out, or at closing time."""
    datasets, window = free_prices
    network = implementation(family)(datasets[0].shape, options_for(family, datasets[0].config)).eval()
    torch.testing.assert_close(*(network.inputs(dataset, window)._tensors() for dataset in datasets))


@pytest.fixture(scope="module")
def free_prices():
    last = (pl.col("item") == 0) & (pl.col("end") == datetime(2024, 5, 1, 16))
    early = records().with_columns(end=pl.when(last).then(datetime(2024, 5, 1, 12)).otherwise("end"))
    whole, stopped = (markdown_panel(sales, train={"monotone_price": False}) for sales in (records(), early))
    assert stopped.offsets[1] == whole.offsets[1] - 8
    dataset = dataset_of(whole)
    window = Windows(np.array([0]), np.array([whole.clock.tick_at(datetime(2024, 5, 1, 11))]))
    return (dataset, WindowDataset(stopped, dataset.preprocessor)), window


def test_auto_trains_mrt_for_markdowns_unless_time_is_short():
    short, usual = (time_shares(markdown_panel(train={"time_limit": limit})) for limit in (30, 300))
    assert "mrt" not in short
    assert usual["mrt"] == usual["mlp"]


def test_mrt_starts_from_the_pooled_models_forecast(panel):
    mrt, pooled = (fit_family(family, panel, steps=1).forecast(panel)["mean"] for family in ("mrt", "pooled"))
    assert (mrt / pooled - 1).abs().max() < 0.05


def test_the_forecast_starts_where_the_interval_on_display_did(panel):
    live = np.flatnonzero(panel.live)
    horizons = ForecastHorizons(dataset_of(panel), Windows(live, np.full(len(live), panel.origin)))
    items = panel.series["item"].gather(live).cast(int).to_numpy()
    assert horizons.rewound.tolist() == (4 - 2 * (items % 3)).tolist()
    assert set(horizons.periods) == {6}


def test_the_interval_in_which_the_stock_ran_out_is_censored(panel):
    series = np.flatnonzero(~panel.live)
    truth = dataset_of(panel).truth(Windows(series, panel.tick_of(series, panel.offsets[series])))
    assert truth.sold_out.any(dim=1)[:, 0].tolist() == (truth.target.sum(dim=1)[:, 0].round() == 8).tolist()
    assert not (truth.sold_out[..., 0] & (truth.interval == 0)).any()


def test_backtests_split_by_expiry_date(panel):
    (fold,) = make_folds(panel)
    trained = panel.series.filter(panel.count_sales(*fold.train.row_range(panel)) > 0)
    assert trained["expiry"].max() == "2024-05-15"
    assert panel.series["expiry"].gather(fold.test.series).unique().sort().to_list() == [
        f"2024-05-{n}" for n in range(16, 20)
    ]


def test_the_papers_protocol_scores_the_last_periods_of_the_longest_series():
    panel = markdown_panel(backtest={"protocol": "paper"})
    (fold,) = make_folds(panel)
    assert set(panel.series["item"].gather(fold.test.series)) == {"0"}
    assert {panel.clock.start(tick).time() for tick in fold.test.tick.tolist()} == {time(12)}


def test_a_backtest_scores_whole_intervals_and_slots():
    study = Study.design(markdown_panel(models=["mlp", "lightgbm"], train={"steps": 60, "seed": SEED}), deadline=0)
    backtests = [Backtest.run(study, Trial.run(study, family)) for family in study.families]
    board = Leaderboard.of(study, backtests, Ensemble.fit(study, backtests))
    assert set(board.breakdown["scored_on"]) == {"periods", "intervals"}
    assert (board.winner_rows["actual"] % 1 == 0).all()
    assert board.table.filter(model="lightgbm")["status"][0].startswith("skipped")
    assert abs(board.table.filter(model="mlp")["bias"][0]) < 0.15


@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_keeps_to_the_stock_and_to_expiry_or_says_why_not(panel, family):
    if reason := why_unsuited(family, panel.config):
        assert "count distribution" in reason
        return
    predictor = fit_family(family, panel, steps=1)
    forecast, curves = predictor.forecast(panel), predictor.curves(panel)
    assert forecast.height == 20 * 6
    assert (forecast["mean"].to_numpy().reshape(20, 6).sum(axis=1) <= curves.future.stock[:, 0]).all()
    sweep = curves.mean(curves.future.prices[:, None] * np.float32([1.2, 1, 0.5])[:, None, None])
    assert (np.diff(sweep, axis=1) >= 0).all()
