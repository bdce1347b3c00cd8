import json
import warnings
from datetime import date, datetime, timedelta

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from support.forecasters import HISTORY, SALES, altered_from, forecaster
from support.seeds import generator
from support.shops import daily_sales, day

from shelfcast import ConfigError, DataError, Forecaster, ShelfcastError

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

PLAN = SALES.filter(pl.col("date") >= day(83)).drop("units", "rain")
BARE = {"known": [], "observed": [], "static": [], "text": None, "price": None}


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


def test_without_the_monotone_head_the_network_reads_future_prices():
    fitted = forecaster(train={"monotone_price": False}, model_options={"mrt": {"loss": "rmse"}}).fit(HISTORY)
    usual, cheap = (fitted.predict(plan=PLAN.with_columns(pl.col("price") * factor)) for factor in (1, 0.5))
    assert not usual.equals(cheap)


@pytest.mark.parametrize(
    ("frequency", "times", "calendar", "following"),
    [
        (
            "1mo",
            pl.date_range(date(2021, 1, 1), date(2024, 1, 1), "1mo", eager=True).dt.month_end(),
            {},
            date(2024, 2, 29),
        ),
        ("3mo", pl.date_range(date(2022, 2, 1), date(2023, 11, 1), "3mo", eager=True), {}, date(2024, 2, 1)),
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
    """Enough series that the mean of their recent sales is itself close to 1."""
    sales = daily_sales(stores=30, days=90)
    sales = sales.with_columns(units=pl.Series(5.0 * (generator().random(sales.height) < 0.2)))
    forecast = forecaster(BARE, models="auto", clusters=[], steps=100).fit(sales).predict()
    assert forecast["q0.5"].median() == 0
    assert forecast["mean"].mean() == pytest.approx(1.0, abs=0.2)


def test_one_period_of_history_is_refused():
    with pytest.raises(DataError, match="need at least 2"):
        forecaster().fit(HISTORY.filter(date=day(0)))


def test_a_total_far_from_what_such_a_stretch_has_sold_warns():
    sparse = HISTORY.filter(pl.col("date").is_in([day(n) for n in range(83) if n % 10 in (1, 2)]))

    def warns(sales, **settings):
        fitted = forecaster(BARE, models=["seasonal_naive"], **settings).fit(sales)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            fitted.predict()
        return any("adds up to" in str(warning.message) for warning in caught)

    assert warns(sparse)
    assert not warns(sparse, checks={"ignore": ["forecast_total"]})
    assert not warns(HISTORY)


def test_overrides_adjust_the_forecast_and_its_totals_and_no_model_keeps_their_path(tmp_path):
    rows = pl.DataFrame({"store": ["s1", "s9"], "factor": 2, "reason": "fair"})
    rows.head(1).write_csv(path := tmp_path / "planners.csv")
    fitted = forecaster(models=["seasonal_naive"], totals=[["store"]], overrides=str(path)).fit(SALES, as_of=day(83))
    fitted.save(tmp_path / "model")
    assert not any(b"planners.csv" in file.read_bytes() for file in (tmp_path / "model").rglob("*.json"))
    loaded = Forecaster.load(tmp_path / "model")
    own, adjusted = loaded.predict(SALES, as_of=day(83)), fitted.predict()
    assert adjusted.columns == [*own.columns, "model_mean", "model_q0.1", "model_q0.5", "model_q0.9", "override_reason"]
    assert adjusted["mean"].equals(own["mean"] * (1 + (own["store"] == "s1").cast(int)))
    with pytest.warns(UserWarning, match="no series has store 's9'"):
        totals = loaded.totals(SALES, as_of=day(83), overrides=rows).filter(level="store", over="horizon")
    assert (totals["q0.9"] / totals["model_q0.9"]).to_list() == pytest.approx([1, 2, 1])
    rows.clear().write_csv(path)
    assert fitted.predict()["mean"].equals(own["mean"])
