"""Runs that are killed, interrupted, starved of disk or overtaken."""

import signal

import dagster as dg
from polars.testing import assert_frame_equal
from support.commands import Command
from support.patches import Die, FillDisk, Pause, PauseAfterACheckpoint, record_first_steps
from support.projects import DAYS, HORIZON, SERIES, Shop, trained_shop
from support.servers import webhook
from support.shops import day

from shelfcast.assets.runtime.checkpoints import checkpoint_folder, drop_checkpoints

PUBLISHING = ("os.replace", "forecasts/latest.parquet")
STAGES = [
    Pause("shelfcast.assets.steps.ingestion.check_sales"),
    Pause("shelfcast.assets.steps.ingestion.check_grid"),
    Pause("shelfcast.assets.steps.ingestion.check_plan"),
    Pause("shelfcast.assets.steps.ingestion.build_panel"),
    Pause("os.replace", "cluster_scalers.json"),
    Pause("os.replace", "model_mlp.json"),
    Pause("os.replace", "backtest_mlp.json"),
    Pause("os.replace", "leaderboard/latest.parquet"),
    Pause("mlflow.MlflowClient.create_model_version"),
    Pause("mlflow.MlflowClient.set_registered_model_tag"),
    Pause(*PUBLISHING),
]


def start(shop, command, patch):
    return Command(shop.folder, command, patch=patch).paused()


def test_kill_9_in_each_stage_leaves_latest_whole_and_the_next_run_gets_further(tmp_path):
    with webhook() as (address, alerts):
        shop = trained_shop(tmp_path).configure(alerts={"webhook": address, "events": ["failure"]}).export(DAYS + 1)
        before = shop.latest
        for stage in STAGES:
            assert start(shop, "run", stage).signal(signal.SIGKILL).code == -signal.SIGKILL
            assert_frame_equal(shop.latest, before)
        shop("forecast")
    assert (shop.latest.height, shop.latest["origin"][0]) == (SERIES * HORIZON, day(DAYS + 1))
    assert sum("was killed" in alert for alert in alerts) == len(alerts) == len(STAGES)
    with shop.instance() as instance:
        assert all(run.is_finished for run in instance.get_runs())


def test_a_first_run_that_is_killed_and_then_interrupted_resumes_from_its_checkpoint(tmp_path):
    shop = Shop.at(tmp_path)
    shop("run", code=-signal.SIGKILL, patch=Die("alembic.op.create_table"))  # half way through MLflow's set-up
    stopped = start(shop, "run", PauseAfterACheckpoint("")).signal(signal.SIGINT)
    assert (stopped.code, stopped.err.startswith("Stopped."), "Traceback" in stopped.err) == (130, True, False)
    with shop.instance() as instance:
        assert instance.get_runs()[0].status == dg.DagsterRunStatus.CANCELED

    assert "resumed from a checkpoint" in shop("run", patch=record_first_steps).out
    assert (shop / "first_steps").read_text().split()[0] == "3"
    assert shop.project.storage.names("checkpoints") == []


def test_a_checkpoint_serves_one_run_at_a_time_and_only_its_own_inputs(tmp_path):
    project = Shop.at(tmp_path).project
    with checkpoint_folder(project, "key", "mlp") as folder:
        folder.mkdir()
        with checkpoint_folder(project, "key", "mlp") as second:
            assert second is None
        drop_checkpoints(project)
        assert folder.exists()
    with checkpoint_folder(project, "other", "mlp") as other:
        assert not other.exists()


def test_a_full_disk_leaves_latest_whole(tmp_path):
    with webhook() as (address, alerts):
        shop = trained_shop(tmp_path).configure(alerts={"webhook": address}).export(DAYS + 1)
        before = shop.latest
        full = FillDisk("shelfcast.storage.disk.DiskStorage.write", "forecasts/latest.parquet")
        assert "room" in shop("forecast", code=1, patch=full).err
        assert_frame_equal(shop.latest, before)
        assert not list((shop / "out/forecasts").glob(".*"))
        assert len(alerts) == 1
        shop("forecast")
    assert shop.latest["origin"][0] == day(DAYS + 1)


def test_a_run_that_is_overtaken_does_not_move_latest_back(tmp_path):
    shop = trained_shop(tmp_path).export(DAYS + 1)
    slow = start(shop, "run", Pause("mlflow.MlflowClient.create_model_version"))
    shop.export(DAYS + 2)("run")
    assert slow.resume().code == 0
    assert shop.latest["origin"][0] == day(DAYS + 2)
    assert (shop / f"out/forecasts/{day(DAYS + 1)}.parquet").exists()
    registry = shop.registry
    assert registry.version(registry.champion()).trained_until.date() == day(DAYS + 2)
