"""What Dagster loads."""

import shutil
from pathlib import Path

import dagster as dg
import pytest
from dagster._cli.utils import get_possibly_temporary_instance_for_cli
from support.projects import DAYS, Shop, trained_shop

from shelfcast.errors import ConfigError
from shelfcast.models.families import FAMILIES
from shelfcast.pipelines.configs import deployed_configs
from shelfcast.pipelines.definitions import repositories, repository

CHECKOUT = Path(__file__).parents[2]


def assets(job):
    return {key.path[-1] for key in job.asset_layer.executable_asset_keys}


def test_each_family_has_its_assets_and_the_nightly_job_trains_none(tmp_path):
    defined = repository(Shop.at(tmp_path, models="auto").project)
    weekly, nightly = assets(defined.get_job("weekly_training")), assets(defined.get_job("nightly_forecast"))
    assert weekly - nightly >= {f"{kind}_{family}" for family in FAMILIES for kind in ("model", "backtest")}
    assert not [name for name in nightly if name.startswith(("model_", "backtest_", "registered"))]
    assert nightly >= {"raw_sales", "quantised_sales", "plan", "panel", "champion", "forecast", "forecast_accuracy"}


def test_the_config_says_which_checks_block(tmp_path):
    graph = repository(Shop.at(tmp_path, checks={"block": ["level_jump"]}).project).asset_graph
    blocking = {key.name for key in graph.asset_check_keys if graph.get_check_spec(key).blocking}
    assert {"sales_keys", "forecast_finite", "level_jump"} <= blocking
    assert "row_drop" not in blocking


def test_schedules_follow_the_config_and_start_running(tmp_path):
    shop = Shop.at(tmp_path, schedule={"nightly": "30 1 * * *", "weekly": None}, calendar={"timezone": "Asia/Tokyo"})
    (nightly,) = repository(shop.project).schedule_defs
    assert (nightly.job_name, nightly.cron_schedule) == ("nightly_forecast", "30 1 * * *")
    assert (nightly.execution_timezone, nightly.default_status) == ("Asia/Tokyo", dg.DefaultScheduleStatus.RUNNING)


def test_the_sensor_fires_once_for_a_change_and_only_when_it_has_settled(tmp_path):
    shop = Shop.at(tmp_path, schedule={"on_new_files": True})
    defined = repository(shop.project)
    sensor, context = defined.get_sensor_def("new_files"), dg.build_sensor_context(repository_def=defined)

    def fires():
        return isinstance(sensor(context), dg.RunRequest)

    assert sensor.default_status == dg.DefaultSensorStatus.RUNNING
    assert [fires(), fires()] == [False, False]
    shop.export(DAYS + 1)
    assert not fires()
    shop.export(DAYS + 2)
    assert [fires(), fires(), fires()] == [False, True, False]


def test_configs_share_a_deployment_if_their_names_and_storage_differ(tmp_path):
    paths = [Shop.at(tmp_path / name, name=name) / "shelfcast.yaml" for name in ("north shops", "küste")]
    first, second = (each.asset_graph.get_all_asset_keys() for each in repositories(paths).values())
    assert len(first) == len(second) == len(first - second)
    Shop(paths[1].parent).configure(name="south", storage=str(paths[0].parent / "out"))
    with pytest.raises(ConfigError, match="same `storage`"):
        repositories(paths)


@pytest.mark.parametrize("name", ["output", "input", "class", "2024"])
def test_any_name_will_do_even_one_that_dagster_reserves(tmp_path, name):
    (defined,) = repositories([Shop.at(tmp_path, name=name) / "shelfcast.yaml"]).values()
    assert "forecast" in assets(defined.get_job("nightly_forecast"))


def test_a_fresh_checkout_opens_on_the_demo(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (defined,) = repositories(deployed_configs()).values()
    assert "markdown_plan" in assets(defined.get_job("nightly_forecast"))


def test_dagster_dev_in_the_checkout_finds_the_command_lines_runs(tmp_path, monkeypatch):
    monkeypatch.setenv("SHELFCAST_CONFIG", str(trained_shop(tmp_path / "shop") / "shelfcast.yaml"))
    monkeypatch.chdir(tmp_path)
    shutil.copy(CHECKOUT / "dagster.yaml", tmp_path)
    with get_possibly_temporary_instance_for_cli() as instance:
        assert [run.job_name for run in instance.get_runs()] == ["weekly_training"]
