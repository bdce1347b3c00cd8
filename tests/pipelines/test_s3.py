"""The pipeline with its input, its storage and MLflow's artifacts on S3, and MLflow on a server."""

import shutil
import signal

import polars as pl
import pytest
from polars.testing import assert_frame_equal
from support.commands import Command
from support.patches import Pause
from support.projects import DAYS, Shop
from support.servers import AWS, HOST, free_port, s3_server, serving, webhook
from support.shops import daily_settings, day

from shelfcast.assets.runtime.checkpoints import checkpoint_folder, drop_checkpoints

PUBLISHING = Pause("shelfcast.storage.s3.S3Storage.write_if", "forecasts/latest.parquet")


@pytest.fixture(scope="module")
def s3():
    with s3_server() as server:
        yield server


def shop_on_s3(folder, s3, days, **settings):
    data = daily_settings({name: f"s3://{s3.bucket}/in/{name}.parquet" for name in ("sales", "plan")})["data"]
    addresses = {"storage": f"s3://{s3.bucket}/out", "s3": {"endpoint_url": s3.endpoint, "retries": 0}}
    shop = Shop.at(folder, data=data, **addresses, **settings).export(days)
    for name in ("sales.parquet", "plan.parquet"):
        s3.client.upload_file(shop / name, s3.bucket, f"in/{name}")
        (shop / name).unlink()
    return shop


@pytest.fixture(scope="module")
def trained(s3, tmp_path_factory):
    shop = shop_on_s3(tmp_path_factory.mktemp("first"), s3, DAYS)
    return shop, shop("run", "--verbose")


def test_results_and_model_files_are_on_s3_and_credentials_nowhere(s3, trained):
    shop, shown = trained
    keys = [entry["Key"] for entry in s3.client.list_objects_v2(Bucket=s3.bucket)["Contents"]]
    assert {"out/forecasts/latest.parquet", "out/data_docs/index.html"} <= set(keys)
    assert any(key.startswith("out/mlflow/artifacts/") and key.endswith("MLmodel") for key in keys)
    assert not list(shop.folder.rglob("*.safetensors"))

    written = [file.read_bytes() for file in shop.folder.rglob("*") if file.is_file()]
    written += [s3.client.get_object(Bucket=s3.bucket, Key=key)["Body"].read() for key in keys]
    assert "STEP_START" in shown.err
    for secret in (AWS["AWS_ACCESS_KEY_ID"], AWS["AWS_SECRET_ACCESS_KEY"]):
        assert not any(secret.encode() in content for content in (*written, (shown.out + shown.err).encode()))


def test_an_empty_disk_forecasts_from_the_champion_given_mlflows_address(s3, trained, tmp_path):
    first, port = trained[0], free_port()
    shutil.copy(first / ".shelfcast/shop/mlflow/mlflow.db", tmp_path)
    server = ["-m", "mlflow", "server", "--backend-store-uri", "sqlite:///mlflow.db", "--host", HOST, "--port", port]
    fresh = shop_on_s3(tmp_path / "fresh", s3, DAYS, mlflow={"tracking_uri": f"http://me:made-up-word@{HOST}:{port}"})
    expected = first.project.storage.read(f"forecasts/{day(DAYS)}.parquet")
    first.project.storage.remove("forecasts")
    with serving([*server, "--workers", 1], tmp_path, port, MLFLOW_SERVER_ENABLE_JOB_EXECUTION="false"):
        fresh("forecast")
    assert_frame_equal(fresh.latest, pl.read_parquet(expected), check_exact=True)

    assert "MLflow failed" in (down := fresh("models", code=1, env={"MLFLOW_HTTP_REQUEST_MAX_RETRIES": "0"})).err
    assert "made-up-word" not in down.err
    assert not any(b"made-up-word" in file.read_bytes() for file in (fresh / ".shelfcast").rglob("*") if file.is_file())


def test_an_outage_and_a_kill_each_leave_latest_whole(s3, trained):
    with webhook() as (address, alerts):
        shop = shop_on_s3(trained[0].folder, s3, DAYS + 1, alerts={"webhook": address})
        before, command = shop.latest, Command(shop.folder, "forecast", patch=PUBLISHING).paused()
        s3.stop()
        failed = command.resume()
        s3.start()
        assert (failed.code, "Cannot write s3://" in failed.err, len(alerts)) == (1, True, 1)
        Command(shop.folder, "forecast", patch=PUBLISHING).paused().signal(signal.SIGKILL)
        assert_frame_equal(shop.latest, before)
        shop("forecast")
    assert shop.latest["origin"][0] == day(DAYS + 1)


def test_another_machine_finds_a_checkpoint(s3, tmp_path):
    one, other = (shop_on_s3(tmp_path / name, s3, DAYS).project for name in ("one", "other"))
    with checkpoint_folder(one, "key", "mlp") as folder:
        (folder / "fold-0").mkdir(parents=True)
        (folder / "fold-0/seed-0.safetensors").write_bytes(b"weights")
    with checkpoint_folder(other, "key", "mlp") as folder:
        assert (folder / "fold-0/seed-0.safetensors").read_bytes() == b"weights"
    drop_checkpoints(other)
    assert one.storage.names("checkpoints") == []
