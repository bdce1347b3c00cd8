"""The commands as a newcomer meets them, mistakes included."""

import subprocess
import sys

import polars as pl
import pytest
from support.commands import shelfcast
from support.patches import Crash
from support.projects import DAYS, SALES, SERIES, Shop
from support.shops import day

SLOW = {"dagster", "torch", "mlflow", "great_expectations", "pytorch_lightning", "pandas"}


def imported_by(folder, *arguments):
    script = (
        "import atexit, sys; atexit.register(lambda: print(*sys.modules)); from shelfcast.pipelines.cli import main"
    )
    done = subprocess.run([sys.executable, "-c", f"{script}; main()", *arguments], cwd=folder, capture_output=True)
    return done.returncode, set(done.stdout.decode().split())


def test_help_and_config_errors_wait_for_no_slow_import(tmp_path):
    code, modules = imported_by(tmp_path, "--help")
    assert (code, modules & {*SLOW, "polars", "pydantic"}) == (0, set())
    Shop.at(tmp_path, models=["mpl"])
    for command in (["run"], ["models"], ["simulate", "--plan", "plan.csv", "--out", "out.csv"], ["ui"]):
        code, modules = imported_by(tmp_path, *command)
        assert (code, modules & {*SLOW, "polars", "numpy"}) == (2, set())


@pytest.mark.parametrize(
    ("settings", "arguments", "message"),
    [
        ({}, ["run", "-c", "other.yaml"], "Cannot read the config other.yaml"),
        ({"horizn": 3}, ["run"], "Did you mean 'horizon'?"),
        ({"models": ["mpl"]}, ["run"], "there is no family 'mpl'"),
        ({"storage": "sales.parquet"}, ["run"], "`storage`: cannot make the folder"),
        ({"storage": "gs://bucket"}, ["run"], "write a folder or s3://"),
        ({"schedule": {"nightly": "61 25 * * *"}}, ["check"], "`schedule.nightly`"),
        ({"schedule": {"timezone": "Mars/Olympus"}}, ["check"], "is not a time zone"),
        ({"executor": "celery"}, ["run"], "CELERY_BROKER_URL"),
        ({}, ["forecast", "--as-of", "last week"], "'last week' is no date"),
        ({}, ["forecast", "--out", "forecast.txt"], "End its name in"),
        ({}, ["optimize"], "needs `data.stock`"),
        ({}, ["simulate", "--plan", "nowhere.csv", "--out", "out.csv"], "nowhere.csv"),
        ({"mlflow": {"tracking_uri": "mlruns"}}, ["models"], "`mlflow.tracking_uri` must be"),
    ],
)
def test_bad_input_gets_exit_2_and_a_message(tmp_path, settings, arguments, message):
    assert message in Shop.at(tmp_path, **settings)(*arguments, code=2).err


def test_from_a_raw_file_to_a_checked_grid(tmp_path):
    sales = SALES.filter(pl.col("date") < day(DAYS)).select("store", "product", "date", "units")
    sales.write_csv(tmp_path / "sales.csv")
    assert "shelfcast check" in shelfcast(tmp_path, "init", "sales.csv").out
    assert "already exists" in shelfcast(tmp_path, "init", "sales.csv", code=2).err

    (elsewhere := tmp_path / "elsewhere").mkdir()
    named = {"SHELFCAST_CONFIG": str(tmp_path / "shelfcast.yaml")}
    assert "! stale_data" in shelfcast(elsewhere, "check", "--out", "grid.csv", env=named).out
    grid = pl.read_csv(elsewhere / "grid.csv")
    assert (grid.height, grid["units"].sum()) == (SERIES * DAYS, sales["units"].sum())
    assert not (tmp_path / "out/forecasts").exists()
    assert "has no champion yet" in shelfcast(tmp_path, "forecast", code=1).err


def test_an_unforeseen_error_leaves_its_traceback_in_the_log(tmp_path):
    shop = Shop.at(tmp_path)
    error = shop("check", code=1, patch=Crash("shelfcast.assets.steps.ingestion.read_sales")).err
    assert "RuntimeError: broken on purpose" in error
    assert "Traceback" in (shop / error.split()[-1].removesuffix(".")).read_text()
