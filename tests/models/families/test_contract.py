"""What every family promises."""

from dataclasses import dataclass

import numpy as np
import polars as pl
import pytest
import torch
from polars.testing import assert_frame_equal
from support.shops import daily_sales, daily_settings, day, fit_family, panel_of

from shelfcast.data.panel.windows import Windows
from shelfcast.models.families import FAMILIES, implementation
from shelfcast.models.layers.network import Network
from shelfcast.models.prediction.horizons import ForecastHorizons
from shelfcast.models.prediction.predictor import Predictor, live_origins
from shelfcast.models.selection.final_fit import warm_start
from shelfcast.models.training.batches import whole_batches

ORIGIN = day(113)
VALUES = ["mean", "q0.1", "q0.5", "q0.9"]
SALES = daily_sales()
HISTORY = SALES.filter(pl.col("date") < ORIGIN)
FUTURE = SALES.filter(pl.col("date") >= ORIGIN)
PLAN = FUTURE.drop("units", "returns", "rain")
NETWORKS = [family for family in FAMILIES if issubclass(implementation(family), Network)]
IGNORE_PRICE = {"seasonal_naive", "ets", "auto_ets"}


def settings_for(family):
    options = {family: {"batch_size": 32}} if family in NETWORKS else {}
    data = {"targets": ["units", "returns"]}
    return daily_settings(data, models=[family], model_options=options, train={"steps": 3, "lookback": 14})


@dataclass
class Case:
    family: str
    predictor: Predictor

    def panel(self, history=HISTORY, plan=PLAN):
        return panel_of(history, settings_for(self.family), plan)

    def forecast(self, history=HISTORY, plan=PLAN):
        return self.predictor.forecast(self.panel(history, plan))


@pytest.fixture(scope="module", params=[family for family in FAMILIES if family != "pooled"])  # only for markdowns
def case(request):
    panel = panel_of(HISTORY, settings_for(request.param), PLAN)
    return Case(request.param, fit_family(request.param, panel, steps=80))


def assert_valid(forecast, series):
    values = forecast.select(VALUES).to_numpy()
    assert values.shape == (series * 2 * 7, 4)
    assert np.isfinite(values).all()
    assert (values >= 0).all()
    assert (np.diff(values[:, 1:]) >= 0).all()


def test_gives_one_valid_row_for_each_series_target_and_period(case):
    forecast = case.forecast()
    assert forecast.columns == ["store", "product", "target", "time", *VALUES, "origin"]
    assert forecast["time"].unique().sort().to_list() == [day(number) for number in range(113, 120)]
    assert_valid(forecast, 12)


def test_learns_the_planted_weekly_shape(case):
    by_day = case.forecast().filter(target="units").group_by(pl.col("time").dt.weekday()).agg(pl.sum("q0.5"))
    totals = dict(by_day.rows())
    assert totals[6] > 1.5 * totals[1]


def test_sees_nothing_after_the_origin(case):
    late = pl.col("date") >= ORIGIN
    changed = SALES.with_columns(
        pl.when(late).then(pl.col(c) * 50 + 7).otherwise(c).alias(c) for c in ("units", "returns", "rain")
    )
    cutoff, predictions = case.panel().origin, []
    for sales in (SALES, changed):
        panel = case.panel(sales, None)
        predictor = fit_family(case.family, panel, steps=3, cutoff=cutoff)
        predictions.append(
            predictor.predict(ForecastHorizons(predictor.dataset(panel), Windows(panel.everyone, np.full(12, cutoff))))
        )
    torch.testing.assert_close(vars(predictions[0]), vars(predictions[1]))


def test_ignores_what_lies_beside_a_short_series(case):
    """Its padding covers rows of the series before it in the panel."""
    short = (pl.col("store") == "s1") & (pl.col("product") == "p0")
    history = HISTORY.filter(~short | (pl.col("date") >= day(110)))
    neighbour = (pl.col("store") == "s0") & (pl.col("product") == "p3")
    changed = history.with_columns(
        pl.when(neighbour).then(pl.col(c) * 9).otherwise(c).alias(c) for c in ("units", "rain")
    )
    panel = case.panel(history)
    dataset, windows = case.predictor.dataset(panel), live_origins(panel)[np.array([4])]
    assert dataset.inputs(windows).past_present.sum() == 3
    other = case.predictor.dataset(case.panel(changed)).inputs(windows)
    torch.testing.assert_close(dataset.inputs(windows)._tensors(), other._tensors())
    assert_valid(case.forecast(history), 12)


def test_does_not_depend_on_its_batch(case):
    panel = case.panel()
    dataset, windows = case.predictor.dataset(panel), live_origins(panel)
    together = case.predictor.predict(ForecastHorizons(dataset, windows))
    alone = case.predictor.predict(ForecastHorizons(dataset, windows[5:6]))
    torch.testing.assert_close(vars(alone), vars(together[5:6]), rtol=1e-3, atol=1e-3)


def test_forecasts_all_zero_constant_one_row_and_unseen_series(case):
    def store(name):
        return pl.col("store") == name

    history = HISTORY.with_columns(units=pl.when(store("s0")).then(0.0).when(store("s1")).then(5.0).otherwise("units"))
    history = history.filter(~store("s2") | (pl.col("date") == day(112)))
    unseen = PLAN.filter(store("s0")).with_columns(store=pl.lit("new"), store_type=pl.lit("kiosk"), name=pl.lit("豆腐"))
    forecast = case.forecast(history, pl.concat([PLAN, unseen]))
    assert_valid(forecast, 16)
    medians = dict(forecast.filter(target="units").group_by("store").agg(pl.mean("q0.5")).rows())
    assert medians["s0"] < 2
    assert 1 < medians["s1"] < 15
    assert medians["new"] > 0


def test_demand_never_rises_with_price(case):
    def at(factor):
        return case.forecast(plan=PLAN.with_columns(pl.col("price") * factor)).select(VALUES).to_numpy()

    one_day = pl.when(pl.col("date") == day(115)).then(1.5).otherwise(1)
    cheap, usual, dear = at(0.5), at(1), at(1.2)
    assert (cheap >= usual).all()
    assert (usual >= dear).all()
    assert (usual >= at(one_day)).all()
    assert case.family in IGNORE_PRICE or cheap.sum() > 1.3 * usual.sum()


def test_gives_the_same_forecast_after_save_and_load(case, tmp_path):
    case.predictor.save(tmp_path)
    assert_frame_equal(Predictor.load(tmp_path).forecast(case.panel()), case.forecast(), check_exact=True)
    assert {path.suffix for path in tmp_path.rglob("*.*")} <= {".json", ".parquet", ".safetensors", ".txt"}


def test_is_warm_started_when_new_series_arrive(case):
    arrival = HISTORY.filter(store="s0").with_columns(store=pl.lit("a new store"), name=pl.lit("rye loaf"))
    panel = case.panel(pl.concat([HISTORY, arrival]), None)
    updated = warm_start(case.predictor, panel, deadline=0)
    assert updated.preprocessor.vocabularies["store"] == ["s0", "s1", "s2", "a new store"]
    assert_valid(updated.forecast(panel), 16)


@pytest.mark.parametrize("family", NETWORKS)
def test_creates_no_tensor_on_the_wrong_device(family):
    """With `meta` as the default device, a tensor made without one cannot mix with the batch's."""
    panel = panel_of(HISTORY, settings_for(family), PLAN)
    predictor = fit_family(family, panel, steps=1)
    model, dataset = predictor.members[family], predictor.dataset(panel)
    network = model.networks[0]
    windows = whole_batches(live_origins(panel), model.groups(network, dataset))[0][0]
    batch, truth = network.inputs(dataset, windows), dataset.truth(windows)
    with torch.device("meta"):
        raw, _ = network.forward_with_penalty(batch, truth)
    assert raw.shape == (len(windows), 7, 2, dataset.shape.outputs)
    assert raw.device.type == "cpu"
    assert raw.isfinite().all()


@pytest.mark.parametrize("family", NETWORKS)
def test_needs_only_keys_time_and_a_target(family):
    bare = {"known": [], "observed": [], "static": [], "text": None, "price": None}
    panel = panel_of(HISTORY, daily_settings(bare, clusters=[], horizon=1))
    assert fit_family(family, panel, steps=1).forecast(panel).height == 12
