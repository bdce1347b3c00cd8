import json
from datetime import date, datetime, timedelta

import numpy as np
import polars as pl
import pytest
import torch
from polars.testing import assert_frame_equal
from support.shops import daily_sales, daily_settings, day, panel_of

from shelfcast import ConfigError, DataError, Forecaster, ShelfcastError
from shelfcast.models.layers.prediction import Prediction
from shelfcast.models.selection.backtest import Backtest
from shelfcast.models.selection.calibration import fit_calibration
from shelfcast.models.selection.ensemble import Ensemble
from shelfcast.models.selection.study import Study
from shelfcast.models.selection.trial import Trial

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

SALES = daily_sales(days=90)
HISTORY = SALES.filter(pl.col("date") < day(83))
PLAN = SALES.filter(pl.col("date") >= day(83)).drop("units", "rain")
BARE = {"known": [], "observed": [], "static": [], "text": None, "price": None}


def forecaster(data=None, steps=4, seed=0, train=None, **settings):
    train = {"steps": steps, "seed": seed} | (train or {})
    return Forecaster(daily_settings(data, **{"models": ["mrt"], "train": train} | settings))


def altered_from(origin):
    late = pl.col("date") >= origin
    return SALES.with_columns(pl.when(late).then(pl.col(c) * 30 + 1).otherwise(c).alias(c) for c in ("units", "rain"))


@pytest.fixture(scope="module")
def auto():
    return forecaster(models="auto", steps=80, totals=[["store"]]).fit(HISTORY)


def test_nothing_after_the_origin_reaches_the_forecast_or_the_scalers(tmp_path):
    forecasts = []
    for name, sales in (("kept", SALES), ("altered", altered_from(day(83)))):
        fitted = forecaster(models=["mrt", "lightgbm"]).fit(sales, as_of=day(83))
        fitted.save(tmp_path / name)
        forecasts.append(fitted.predict())
    assert forecasts[0]["origin"].unique().to_list() == [day(83)]
    assert_frame_equal(*forecasts, check_exact=True)
    assert_frame_equal(
        *(pl.read_parquet(tmp_path / name / "scalers.parquet") for name in ("kept", "altered")), check_exact=True
    )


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


def test_a_seed_repeats_a_forecast_and_another_seed_does_not():
    first, again, other = (forecaster(seed=seed).fit(HISTORY).predict(plan=PLAN) for seed in (1, 1, 2))
    assert_frame_equal(first, again, check_exact=True)
    assert not first.equals(other)


def test_auto_recovers_the_planted_demand(auto):
    rows = auto.predict(plan=PLAN).join(
        SALES, left_on=["store", "product", "time"], right_on=["store", "product", "date"]
    )
    assert (rows["q0.5"] - rows["units"]).abs().sum() / rows["units"].sum() < 0.2


def test_the_calibrated_ensemble_stays_ordered_and_monotone(auto):
    sweep = [auto.predict(plan=PLAN.with_columns(pl.col("price") * factor)) for factor in (1.2, 1, 0.7, 0.5)]
    values = np.stack([forecast.select("q0.1", "q0.5", "q0.9", "mean").to_numpy() for forecast in sweep])
    assert (np.diff(values, axis=0) >= 0).all()
    assert (np.diff(values[..., :3]) >= 0).all()


def test_totals_add_up_to_the_forecast(auto):
    totals = auto.totals(plan=PLAN).group_by("level", "over").agg(pl.sum("mean"))
    assert totals["mean"].to_list() == pytest.approx([auto.predict(plan=PLAN)["mean"].sum()] * 3)


def test_a_saved_model_answers_pandas_with_the_same_numbers(auto, tmp_path):
    auto.save(tmp_path)
    loaded = Forecaster.load(tmp_path)
    assert_frame_equal(
        loaded.predict(HISTORY.to_pandas(), PLAN.to_pandas()).cast({"time": pl.Date, "origin": pl.Date}),
        auto.predict(plan=PLAN),
    )
    with pytest.raises(ConfigError, match="Pass them as a DataFrame"):
        loaded.predict()


def test_the_final_model_is_trained_up_to_the_newest_sales(auto, tmp_path):
    auto.save(tmp_path)
    assert json.loads((tmp_path / "predictor.json").read_text())["trained_until"] == f"{day(83)}T00:00:00"


def test_a_newer_format_is_refused(auto, tmp_path):
    auto.save(tmp_path)
    (tmp_path / "predictor.json").write_text('{"format": 99}')
    with pytest.raises(ShelfcastError, match="format 99"):
        Forecaster.load(tmp_path)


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


def test_without_the_monotone_head_the_network_reads_future_prices():
    fitted = forecaster(train={"monotone_price": False}, model_options={"mrt": {"loss": "rmse"}}).fit(HISTORY)
    usual, cheap = (fitted.predict(plan=PLAN.with_columns(pl.col("price") * factor)) for factor in (1, 0.5))
    assert not usual.equals(cheap)


def test_a_search_keeps_what_the_config_sets(tmp_path):
    options = {"dlinear": {"weight_decay": 0.123}}
    forecaster(models=["dlinear"], steps=8, train={"search": 4}, model_options=options).fit(HISTORY).save(tmp_path)
    chosen = json.loads((tmp_path / "dlinear/model.json").read_text())["options"]
    assert chosen["weight_decay"] == 0.123
    assert chosen["learning_rate"] > 3e-3


@pytest.mark.parametrize(
    ("frequency", "times", "calendar", "following"),
    [
        (
            "1mo",
            pl.date_range(date(2021, 1, 1), date(2024, 1, 1), "1mo", eager=True).dt.month_end(),
            {},
            date(2024, 2, 29),
        ),
        ("1w", [date(2024, 1, 3) + timedelta(weeks=n) for n in range(3)], {}, date(2024, 1, 24)),
        (
            "30m",
            [datetime(2024, 1, 1 + n // 4, 9) + timedelta(minutes=30 * (n % 4)) for n in range(60)],
            {"opens": "09:00", "closes": "11:00", "closed_dates": ["2024-01-16"]},
            datetime(2024, 1, 17, 9),
        ),
    ],
)
def test_forecasts_continue_the_inputs_own_labels(frequency, times, calendar, following):
    sales = pl.DataFrame({"store": "s", "product": "p", "date": times, "units": 3.0})
    fitted = forecaster(BARE, models="auto", clusters=[], frequency=frequency, horizon=2, calendar=calendar).fit(sales)
    assert fitted.predict()["time"][0] == following


def test_sales_that_are_all_zero_give_a_forecast_of_nearly_zero():
    assert forecaster(models="auto").fit(HISTORY.with_columns(units=0.0)).predict()["q0.9"].max() < 0.01


def test_intermittent_sales_get_a_median_of_zero_and_the_right_mean():
    sold = np.random.default_rng(0).random(SALES.height) < 0.2
    sales = SALES.with_columns(units=pl.Series(5.0 * sold))
    forecast = forecaster(BARE, models="auto", clusters=[], steps=100).fit(sales).predict()
    assert forecast["q0.5"].median() == 0
    assert forecast["mean"].mean() == pytest.approx(1.0, abs=0.2)


def test_one_period_of_history_is_refused():
    with pytest.raises(DataError, match="need at least 2"):
        forecaster().fit(HISTORY.filter(date=day(0)))


def test_calibration_widens_the_leads_that_were_too_narrow():
    levels, rng = [0.1, 0.5, 0.9], np.random.default_rng(0)
    quantiles = np.tile(np.float32([100 - 12.8, 100, 100 + 12.8]), (4000, 2, 1, 1))
    actual = rng.normal(100, [[10], [20]], (4000, 2, 1))
    calibration = fit_calibration(quantiles, actual, np.ones(actual.shape, dtype=bool), levels)
    nothing = torch.zeros(4000, 2, 1)
    low, _, high = calibration(Prediction(torch.tensor(quantiles), nothing, nothing, nothing)).quantiles.numpy().T
    coverage = ((low <= actual.T) & (high >= actual.T)).mean(axis=(0, 2))
    assert coverage == pytest.approx([0.8, 0.78], abs=0.04)
