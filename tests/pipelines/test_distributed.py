"""Training on two Celery workers, and on two processes with DDP."""

import signal
from contextlib import ExitStack

import dagster as dg
from polars.testing import assert_frame_equal
from support.commands import Command, wait_for
from support.patches import as_celery, poll_celery_often
from support.projects import Shop, trained_shop


def test_two_celery_workers_train_what_one_process_does(tmp_path):
    alone = trained_shop(tmp_path / "alone")
    shop = Shop.at(tmp_path / "shared", executor="celery", forecast_shards=2)
    celery = {
        "CELERY_BROKER_URL": f"sqla+sqlite:///{tmp_path}/broker.db",
        "CELERY_RESULT_BACKEND": f"db+sqlite:///{tmp_path}/results.db",
    }

    with ExitStack() as workers:
        for queue in ("dagster", "training"):  # one by one, as the first makes the broker's tables
            arguments = ["-A", "dagster_celery.app", "worker", "--pool", "solo", "-Q", queue, "-n", queue, "-l", "info"]
            worker = Command(tmp_path, *arguments, patch=as_celery, env=celery)
            workers.callback(worker.signal, signal.SIGKILL)
            wait_for(lambda worker=worker: "ready." in worker.errors_so_far)
        assert "Train mlp" in shop("run", env=celery, patch=poll_celery_often).out

    with shop.instance() as instance:
        entries = instance.all_logs(instance.get_runs()[0].run_id, of_type=dg.DagsterEventType.ENGINE_EVENT)
    metadata = {
        entry.step_key: entry.dagster_event.engine_event_data.metadata
        for entry in entries
        if "celery worker" in entry.message
    }
    workers = {step: facts["Celery worker"].value for step, facts in metadata.items()}
    assert (workers["shop__model_mlp"], workers["shop__forecast_shard_2"]) == ("celery@training", "celery@dagster")
    assert_frame_equal(shop.latest, alone.latest)
    assert not [*(shop / "out/runs").glob("*/panel"), *(shop / "out/runs").glob("*/forecast_shard*")]


def test_two_processes_train_one_network(tmp_path):
    alone = trained_shop(tmp_path / "alone")
    shop = Shop.at(tmp_path / "ddp", train={"steps": 20, "devices": 2, "accelerator": "cpu"})
    result = shop("run", env={"GLOO_SOCKET_IFNAME": "lo"})
    assert ("20 steps" in result.out, result.err) == (True, "")
    with shop.instance() as instance:
        assert len(instance.get_runs()) == 1
    assert not shop.latest.equals(alone.latest)  # the second process's windows count too
    assert shop.registry.version(1).scores.wql < 1.5 * alone.registry.version(1).scores.wql
