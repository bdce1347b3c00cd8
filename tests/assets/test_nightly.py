"""Forecasting with the champion: new data, past dates, exports and what-ifs."""

import re
from datetime import datetime

import dagster as dg
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from support.gpus import with_an_old_card
from support.patches import Crash, forbid_lightning
from support.projects import DAYS, HORIZON, SALES, SERIES, plan, trained_shop
from support.shops import day

from shelfcast.assets.runtime.outcome import Outcome
from shelfcast.pipelines.definitions import repository
from shelfcast.storage import Archive

LATER = DAYS + 10


@pytest.fixture(scope="module")
def shop(tmp_path_factory):
    shop = trained_shop(tmp_path_factory.mktemp("shop")).export(LATER)
    shop("forecast", "--out", "forecast.csv", patch=forbid_lightning)
    return shop


def kept(shop, days):
    return pl.read_parquet(shop / f"out/forecasts/{day(days)}.parquet")


def execute(shop, job, *assets, **settings):
    """As the UI would: a job, or some of its assets."""
    keys = [dg.AssetKey(["shop", name]) for name in assets] or None
    with shop.instance() as instance:
        job = repository(shop.project).get_job(job)
        result = job.execute_in_process(instance=instance, asset_selection=keys, raise_on_error=False, **settings)
        return Outcome.of(instance, result.run_id)


def test_new_sales_move_latest_on_and_the_earlier_forecast_is_kept(shop):
    assert shop.latest["origin"].unique().to_list() == [day(LATER)]
    assert kept(shop, DAYS)["origin"][0] == day(DAYS)
    assert_frame_equal(pl.read_csv(shop / "forecast.csv", try_parse_dates=True), shop.latest)


def test_the_parts_of_the_forecast_are_published_with_it(shop):
    parts, rows = pl.read_parquet(shop / "out/parts/latest.parquet"), ["store", "product", "target", "time", "origin"]
    assert_frame_equal(parts.select(*rows, mean=pl.sum_horizontal("^from_.*$")), shop.latest.select(*rows, "mean"))
    assert pl.read_parquet(shop / f"out/parts/{day(DAYS)}.parquet")["mean"].equals(kept(shop, DAYS)["mean"])


def test_series_that_are_left_out_are_told_and_published_even_if_the_parts_fail(shop, tmp_path):
    assert pl.read_parquet(shop / "out/left_out/latest.parquet").is_empty()
    own = shop.copy(tmp_path)
    plan(LATER - 1).vstack(plan(LATER)).unique().filter(pl.col("store") != "s1").write_parquet(own / "plan.parquet")
    said = own("forecast", patch=Crash("shelfcast.models.prediction.attribution.split.level_and_season")).out
    assert "! parts_written: The forecast is not affected." in said
    assert own.latest.height == (SERIES - 4) * HORIZON
    for words in ("4 series left out of the forecast as not in the plan: s1 / p0", "8 rows before the origin"):
        assert words in said
    assert "out/left_out/latest.parquet" in said
    listed = pl.read_parquet(own / "out/left_out/latest.parquet").rows()
    assert listed == [("s1", f"p{number}", "not in the plan", day(LATER - 1)) for number in range(4)]


def test_a_bulk_order_is_told_and_published_until_the_config_ignores_it(shop, tmp_path):
    bulk = pl.when(store="s0", product="p0", date=day(LATER - 2)).then(5000.0).otherwise("units")
    own = shop.copy(tmp_path).export(LATER, SALES.with_columns(units=bulk))
    said = own.configure(forecast_shards=2)("forecast").out
    assert "The largest: s0 / p0 / white loaf 0 sold 5,000" in said
    assert 5000.0 in pl.read_parquet(own / "out/one_offs/latest.parquet")["sold"]
    assert pl.read_parquet(own / "out/parts/latest.parquet")["mean"].equals(own.latest["mean"])
    assert "Largest spikes" in (own / "out/reports/latest.html").read_text()
    rules = [{"from": day(number), "to": day(number)} for number in (LATER - 2, -9)]
    said = own.configure(calendar={"ignore": rules})("forecast").out
    assert f"! ignore_matches: `calendar.ignore` from {day(-9)}" in said
    assert 5000.0 not in pl.read_parquet(own / "out/one_offs/latest.parquet")["sold"]


def test_the_earlier_forecast_is_scored_against_the_new_sales(shop):
    rows = kept(shop, DAYS).join(SALES.rename({"date": "time"}), on=["store", "product", "time"])
    scores = pl.read_parquet(shop / "out/accuracy/latest.parquet").row(0, named=True)
    assert scores["rows"] == SERIES * HORIZON
    assert scores["bias"] == pytest.approx(rows["mean"].sum() / rows["units"].sum() - 1)


def test_a_past_forecast_sees_no_later_sales_and_leaves_latest_alone(shop, tmp_path):
    shop, then = shop.copy(tmp_path), DAYS + 2
    latest = shop.latest
    shop("forecast", "--as-of", day(then))
    first = kept(shop, then)
    parts = pl.read_parquet(shop / f"out/parts/{day(then)}.parquet")
    for folder in ("forecasts", "parts"):
        (shop / f"out/{folder}/{day(then)}.parquet").unlink()

    later = pl.col("date") >= day(then)
    shop.export(
        LATER, SALES.with_columns(pl.when(later).then(pl.col(name) * 9).otherwise(name) for name in ("units", "rain"))
    )
    assert not execute(shop, "backfill", partition_key=str(day(then))).failures
    assert_frame_equal(kept(shop, then), first)
    assert_frame_equal(pl.read_parquet(shop / f"out/parts/{day(then)}.parquet"), parts)
    assert first["time"].min() == day(then)
    assert_frame_equal(shop.latest, latest)


def test_a_forecast_by_a_model_that_saw_later_sales_is_marked(shop, tmp_path):
    shop, then = shop.copy(tmp_path), day(DAYS - 20)
    assert "model_predates_origin" in shop("forecast", "--as-of", then).out
    _, edition = Archive(shop.project.storage, "forecasts").read(datetime.fromisoformat(str(then)))
    assert edition.in_sample


def test_an_asset_picked_alone_does_not_get_round_the_checks(shop, tmp_path):
    shop = shop.copy(tmp_path)
    latest = shop.latest
    shop.export(LATER + 1, SALES.with_columns(-pl.col("price")))
    (failure,) = execute(shop, "nightly_forecast", "forecast").failures
    assert (failure.exit_code, "negative" in failure.message) == (2, True)
    assert_frame_equal(shop.latest, latest)


def test_an_asset_picked_alone_reuses_earlier_training_only_on_the_same_data(shop, tmp_path):
    shop = shop.copy(tmp_path)
    (failure,) = execute(shop, "weekly_training", "leaderboard").failures
    assert "There is no cluster_scalers for this data" in failure.message
    assert execute(shop.export(DAYS), "weekly_training", "leaderboard").made["leaderboard"]["winner"] == "mlp"


def test_simulate_forecasts_each_plan_and_publishes_nothing(shop):
    usual, published = plan(LATER), (shop / "out/forecasts/latest.parquet").read_bytes()
    cheaper = usual.with_columns(pl.col("price") * 0.8, plan=pl.lit("cheaper"))
    pl.concat([usual.with_columns(plan=pl.lit("usual")), cheaper]).write_csv(shop / "plans.csv")
    assert "cheaper" in shop("simulate", "--plan", "plans.csv", "--out", "what_if.parquet").out

    rows = pl.read_parquet(shop / "what_if.parquet")
    assert_frame_equal(rows.filter(plan="usual").drop("plan"), shop.latest, rel_tol=1e-4)
    assert (rows.filter(plan="cheaper")["mean"] > shop.latest["mean"]).all()
    assert pl.read_parquet(shop / "what_if_summary.parquet").height == 2 * SERIES
    assert (shop / "out/forecasts/latest.parquet").read_bytes() == published


def test_a_champion_that_cannot_serve_the_config_is_refused_and_then_replaced(shop, tmp_path):
    shop = shop.copy(tmp_path).configure(clusters=["category"], train={"time_limit": 1})
    assert "`clusters` has changed" in shop("forecast", code=2).err
    shown = shop("run", patch=with_an_old_card).out
    assert "! time_to_train" in shown
    assert re.search(r"! gpu_usable: mlp trained on CPU: torch \S+ cannot use the GTX 1080", shown)
    assert shop.latest["model_version"][0] == 2
    assert "cannot serve this config" in shop("rollback", code=2).err


def test_a_backfill_is_exported_but_neither_replaces_nor_is_scored_as_the_real_forecast(shop, tmp_path):
    shop = shop.copy(tmp_path).configure(retention={"forecasts": 1, "history": 2})
    real, scores = kept(shop, DAYS), pl.read_parquet(shop / "out/accuracy/latest.parquet")
    shop.export(LATER, SALES.with_columns(pl.col("price") * pl.when(pl.col("date") >= day(DAYS)).then(2).otherwise(1)))
    shop("forecast", "--as-of", day(DAYS), "--out", "then.parquet")
    assert_frame_equal(kept(shop, DAYS), real)
    assert pl.read_parquet(shop / "then.parquet")["mean"].sum() < 0.9 * real["mean"].sum()
    with shop.instance() as instance:
        runs = {run.run_id for run in instance.get_runs()}
    assert len(runs) == 2
    assert {file.stem for file in (shop / "out/dagster/history/runs").glob("*.db")} == {*runs, "index"}

    assert not execute(shop.export(LATER), "backfill", partition_key=str(day(DAYS + 2))).failures
    assert not execute(shop, "nightly_forecast", "forecast_accuracy").failures
    assert_frame_equal(pl.read_parquet(shop / "out/accuracy/latest.parquet"), scores)
    assert pl.read_parquet(shop / "out/accuracy/backfills.parquet")["origin"].dt.date().to_list() == [day(DAYS + 2)]
