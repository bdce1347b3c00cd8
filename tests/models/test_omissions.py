"""What the Python API says of the series, days and plan rows that it passes over."""

import warnings

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from support.shops import daily_sales, daily_settings, dataset_of, day, fit_family, panel_of

from shelfcast import Forecaster
from shelfcast.config import parse_config
from shelfcast.data.grid.quantise import quantise
from shelfcast.data.incremental.compaction import compact
from shelfcast.data.ingest import plan_from_frame, sales_from_frame
from shelfcast.data.large.compacted import Reach
from shelfcast.data.panel.build import build_panel
from shelfcast.data.panel.windows import Windows
from shelfcast.data_checks import check_plan
from shelfcast.models.prediction.horizons import ForecastHorizons
from shelfcast.models.selection.scoring import Scorer
from shelfcast.pricing import what_if

PROMOTION = pl.when(pl.col("promotion") > 0).then(pl.lit("big flyer")).otherwise(pl.lit("none"))
ALL = daily_sales(stores=1, days=107).with_columns(promotion=PROMOTION)
SALES, PLAN = ALL.filter(pl.col("date") < day(100)), ALL.filter(pl.col("date") >= day(100)).drop("returns", "rain")
ON_WEEKDAYS = pl.col("date").dt.weekday() < 6
SETTINGS = daily_settings(models=["seasonal_naive"], checks={"ignore": ["forecast_total"]})


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    fit_family("mlp", panel_of(SALES, SETTINGS), steps=5).save(folder := tmp_path_factory.mktemp("model"))
    return Forecaster.load(folder)


def predict(model, sales=SALES, plan=PLAN):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        forecast = model.predict(sales, plan)
    said = (str(warning.message) for warning in caught)
    return forecast, "\n".join(message for message in said if "adds up to" not in message)


def labelled(label):
    return PLAN.with_columns(promotion=pl.lit(label))


def test_a_whole_plan_draws_no_warning(model):
    assert predict(model)[1] == ""


@pytest.mark.parametrize("sales", [SALES, SALES.with_columns(promotion=pl.lit("none"))])
def test_a_label_is_matched_to_the_sales_or_the_models_in_any_case_and_spacing(model, sales):
    (proper, silence), (respelt, said) = (predict(model, sales, labelled(label)) for label in ("big flyer", "BigFlyer"))
    assert_frame_equal(proper, respelt)
    assert not proper.equals(predict(model, sales, labelled("radio"))[0])
    assert silence == ""
    assert "'BigFlyer' as 'big flyer'" in said


def test_a_label_that_is_new_to_the_sales_or_only_to_the_model_is_warned_of_once(model):
    (new,) = predict(model, plan=labelled("radio"))[1].splitlines()
    assert "the sales never had, so their effect is not known: 'radio'." in new
    lately = SALES.with_columns(promotion=pl.when(date=day(99)).then(pl.lit("radio")).otherwise("promotion"))
    (unlearnt,) = predict(model, lately, labelled("radio"))[1].splitlines()
    assert "the model was not trained on, so their effect is not known: 'radio'." in unlearnt
    assert predict(model, lately)[1] == ""


def test_a_label_in_compacted_history_is_still_known(tmp_path):
    config = parse_config(SETTINGS)
    old = pl.when(date=day(3)).then(pl.lit("easter")).otherwise(pl.lit("none"))
    sales = sales_from_frame(daily_sales(stores=1, days=200).with_columns(promotion=old), config)
    compact(sales, quantise(sales.shards, config), config, Reach(30, 8)).save(tmp_path)
    kept = type(sales).load(tmp_path)
    plan = plan_from_frame(labelled("Easter").head(1).with_columns(date=day(200)), config).frame
    panel = build_panel(quantise(kept.shards, config, compacted=kept.compacted), plan, config)
    assert "easter" not in kept.frame["promotion"]
    assert (panel.labels["promotion"], panel.new_labels) == (["easter", "none"], {})


@pytest.mark.parametrize(
    ("plan", "words"),
    [
        (PLAN.filter(pl.col("date") < day(103)), f"no row for 4 of its 7 periods, the first of them {day(103)}."),
        (PLAN.head(-2), "lacks 2 rows in 1 series: s0 / p3."),
        (PLAN.filter(pl.col("product") != "p1"), "1 series left out of the forecast as not in the plan: s0 / p1"),
        (ALL.filter(pl.col("date") >= day(98)).select(PLAN.columns), f"8 rows before the origin, {day(100)}"),
        (PLAN.with_columns(display=1, rain=0.5), "`data.known` does not list them: 2 (first: 'display', 'rain')."),
    ],
)
def test_what_a_plan_lacks_or_has_in_vain_is_warned_of(model, plan, words):
    (said,) = predict(model, plan=plan)[1].splitlines()
    assert words in said


def test_plan_rows_in_closed_periods_are_warned_of_and_those_past_the_horizon_are_not():
    fitted = Forecaster(SETTINGS | {"horizon": 3, "calendar": {"closed_dates": [day(101)]}}).fit(SALES)
    (said,) = predict(fitted)[1].splitlines()
    assert f"4 rows in periods that `calendar` closes, such as that of s0 / p0 / white loaf 0 on {day(101)}" in said


def test_a_discontinued_series_is_warned_of_and_listed(model):
    sales = SALES.filter((pl.col("product") != "p1") | (pl.col("date") < day(50)))
    assert "1 series left out of the forecast as discontinued: s0 / p1" in predict(model, sales, None)[1]
    assert model.left_out(sales).rows() == [("s0", "p1", "discontinued", day(49))]


def test_closed_weekdays_are_rows_of_zero_and_need_no_plan(model):
    sales, plan = SALES.filter(ON_WEEKDAYS), PLAN.filter(ON_WEEKDAYS)
    forecast, said = predict(model, sales, plan)
    weekend = forecast["time"].dt.weekday() > 5
    assert forecast.filter(weekend).select("mean", "q0.9").rows() == [(0, 0)] * 8
    assert forecast.filter(~weekend)["mean"].min() > 0
    assert len(said.splitlines()) == 1
    assert "4 series had no sale on Saturdays or Sundays" in said

    config = parse_config(SETTINGS)
    grid, table = quantise(sales_from_frame(sales, config).shards, config), plan_from_frame(plan, config)
    assert all(result.passed for result in check_plan(table, grid, config))
    tried = what_if(model._predictor, grid, table.frame, config).forecast
    assert tried["mean"].to_list() == pytest.approx(forecast["mean"].to_list(), rel=1e-4)


def test_a_backtest_scores_closed_weekdays_as_zero():
    """Seasonal naive has no error on these sales but for one odd day, whose spread it gives to every weekday."""
    units = pl.when(date=day(50)).then(9.0).when(ON_WEEKDAYS).then(5.0).otherwise(0.0)
    panel = panel_of(SALES.with_columns(units=units), SETTINGS)
    origins = Windows(panel.everyone, np.full(4, panel.origin - 35))
    horizons = ForecastHorizons(dataset_of(panel), origins)
    rows = Scorer(horizons).periods(fit_family("seasonal_naive", panel, steps=1).predict(horizons))
    assert (rows["q0.9"] > rows["actual"]).to_list() == (rows["time"].dt.weekday() < 6).to_list()


def test_a_muted_column_that_the_plan_varies_is_named_in_forecasts_and_what_ifs(tmp_path):
    settings = daily_settings({"known": ["price", "promotion", "display"]}, checks=SETTINGS["checks"])
    sales, config = SALES.with_columns(display=0), parse_config(settings)
    (fitted := fit_family("ar", panel_of(sales, settings), steps=1)).save(tmp_path)
    model, words = Forecaster.load(tmp_path), "The plan varies 'display', which has no effect"
    assert predict(model, sales, PLAN.with_columns(display=0))[1] == ""
    for display in (1, pl.col("date") == day(102)):
        assert words in predict(model, sales, PLAN.with_columns(display=display))[1]

    lately = sales.with_columns(promotion=pl.when(date=day(99)).then(pl.lit("radio")).otherwise("promotion"))
    plans = pl.concat(
        [PLAN.with_columns(display=0, plan=pl.lit("a")), labelled("radio").with_columns(display=1, plan=pl.lit("b"))]
    )
    grid = quantise(sales_from_frame(lately, config).shards, config)
    said = "\n".join(note.message for note in what_if(fitted, grid, plan_from_frame(plans, config).frame, config).notes)
    assert words in said
    assert "the model was not trained on, so their effect is not known: 'radio'" in said
