"""What one `shelfcast run` leaves in storage, in Dagster and in MLflow."""

import base64
import json
import re
from pathlib import Path
from urllib.request import Request, urlopen

import dagster as dg
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from support.projects import DAYS, HORIZON, SALES, SERIES, first_run, plan, trained_shop
from support.requirements import hiding, not_installed_by
from support.servers import free_port, serving
from support.shops import day

from shelfcast.assets.runtime.outcome import Outcome
from shelfcast.data_checks import CHECKS

VALUES = ["mean", "q0.1", "q0.5", "q0.9"]


@pytest.fixture(scope="module")
def shop(tmp_path_factory):
    return trained_shop(tmp_path_factory.mktemp("shop"))


@pytest.fixture(scope="module")
def model_folder(shop):
    source = shop.registry.client.get_model_version_by_alias("shop", "champion").source
    return Path(source.removeprefix("file://"))


@pytest.fixture(scope="module")
def request_rows():
    return pl.concat([SALES.filter(pl.col("date") < day(DAYS)), plan(DAYS)], how="diagonal")


def test_the_forecast_has_a_row_for_each_series_and_period(shop):
    latest = shop.latest
    assert latest.columns == ["store", "product", "target", "time", *VALUES, "origin", "model_version"]
    assert latest.height == SERIES * HORIZON
    assert latest.select("origin", "model_version").unique().rows() == [(day(DAYS), 1)]
    assert_frame_equal(pl.read_parquet(shop / f"out/forecasts/{day(DAYS)}.parquet"), latest)


def test_the_terminal_shows_stages_the_leaderboard_and_what_to_do_next():
    shown = first_run()
    for text in ("Read the sales", "Train mlp", "seasonal_naive  ok", "out/forecasts/latest.parquet", "Next:"):
        assert text in shown.out
    assert shown.err == ""
    assert "STEP_START" not in shown.out


def test_library_chatter_is_in_the_log(shop):
    (log,) = (shop / "out/logs").iterdir()
    assert "STEP_START" in log.read_text()


def test_dagster_has_the_run_with_its_checks_table_and_plot(shop):
    with shop.instance() as instance:
        (run,) = instance.get_runs()
        outcome = Outcome.of(instance, run.run_id)
    assert (run.job_name, run.status) == ("weekly_training", dg.DagsterRunStatus.SUCCESS)
    assert {check.name for check in outcome.checks} >= {check.name for stage in CHECKS.values() for check in stage}
    assert "| mlp | ok |" in outcome.made["leaderboard"]["leaderboard"]
    picture = outcome.made["forecast"]["plot"].partition("base64,")[2].removesuffix(")")
    assert base64.b64decode(picture).startswith(b"\x89PNG")
    assert "| big | bread | units |" in outcome.made["price_elasticity"]["by cluster"]


def test_data_docs_lead_to_a_page_for_each_stage(shop):
    index = (shop / "out/data_docs/index.html").read_text()
    site = (shop / "out/data_docs" / index.partition("url=")[2].partition('"')[0]).parent
    assert {page.name for page in (site / "validations").iterdir()} == {"sales", "grid", "plan", "forecast"}


def test_mlflow_has_parameters_curves_metrics_and_the_fingerprint(shop):
    registry = shop.registry
    version = registry.version(registry.champion())
    outer = registry.client.get_run(version.run_id)
    inner = registry.client.search_runs([outer.info.experiment_id], f"tags.mlflow.parentRunId = '{version.run_id}'")
    mlp = next(run for run in inner if run.info.run_name == "mlp")
    board = pl.read_parquet(shop / "out/leaderboard/latest.parquet").filter(model="mlp")

    assert (outer.data.params["train.steps"], outer.data.params["horizon"]) == ("20", "7")
    assert outer.data.metrics["wql"] == mlp.data.metrics["wql"] == pytest.approx(board["wql"][0])
    assert outer.data.tags["data_fingerprint"] == outer.inputs.dataset_inputs[0].dataset.digest
    assert registry.client.get_metric_history(mlp.info.run_id, "train_loss")[-1].step == 20
    assert f"20 steps on {mlp.data.tags['device']}" in first_run().out
    assert (version.tags["gate.decision"], version.trained_until.date()) == ("promote", day(DAYS))


def test_a_copied_project_uses_its_own_model_files(shop, model_folder):
    assert model_folder.is_relative_to(shop.folder)


def test_nothing_stored_is_a_pickle(shop):
    for file in filter(Path.is_file, (shop / "out").rglob("*")):
        assert file.suffix not in (".pkl", ".pt", ".pth", ".ckpt")
        assert file.suffix == ".safetensors" or file.read_bytes()[:2] not in (b"\x80\x04", b"\x80\x05")


def test_the_pyfunc_gives_the_pipelines_numbers(shop, model_folder, request_rows):
    from mlflow.pyfunc import load_model

    model, published = load_model(str(model_folder)), shop.latest.select("store", "product", *VALUES)
    marked = request_rows.with_columns(is_plan=pl.col("date") >= day(DAYS))
    for rows, params in ((request_rows.to_pandas(), None), (marked, None), (SALES, {"as_of": str(day(DAYS))})):
        assert_frame_equal(pl.from_pandas(model.predict(rows, params)).select(published.columns), published)


def test_no_family_imports_more_than_a_version_requires(model_folder):
    """Only training needs Lightning."""
    missing = not_installed_by(model_folder / "requirements.txt")
    sources = (Path(__file__).parents[2] / "models").rglob("*.py")
    importing = re.compile(rf"^(?:import|from) ({'|'.join(map(re.escape, missing))})\b", re.MULTILINE)
    assert {name for file in sources for name in importing.findall(file.read_text())} == {"pytorch_lightning"}


def test_mlflow_serves_the_same_numbers_with_only_the_versions_requirements(shop, model_folder, request_rows, tmp_path):
    (tmp_path / "sitecustomize.py").write_text(hiding(not_installed_by(model_folder / "requirements.txt")))
    port = free_port()
    command = ["-m", "mlflow", "models", "serve", "-m", model_folder, "--env-manager", "local", "-h", "127.0.0.1"]
    body = f'{{"dataframe_records": {request_rows.write_json()}}}'.encode()
    with serving([*command, "-p", port], tmp_path, port, PYTHONPATH=str(tmp_path)):
        reply = urlopen(Request(f"http://127.0.0.1:{port}/invocations", body, {"Content-Type": "application/json"}))
        answer = pl.DataFrame(json.load(reply)["predictions"])
    assert_frame_equal(answer.select(VALUES), shop.latest.select(VALUES))
    assert answer["time"][0].startswith(str(day(DAYS)))
