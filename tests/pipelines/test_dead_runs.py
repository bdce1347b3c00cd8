"""Runs that are left in progress when their process, or its machine, goes."""

import os
import subprocess
import sys
import time

import dagster as dg
import psutil
import pytest
from dagster._core.remote_origin import RegisteredCodeLocationOrigin, RemoteJobOrigin, RemoteRepositoryOrigin
from dagster._core.test_utils import create_run_for_test
from support.projects import Shop
from support.servers import webhook

from shelfcast.assets.to_dagster import PROJECT_TAG
from shelfcast.pipelines import dead_runs
from shelfcast.pipelines.dead_runs import PROCESS_TAG, this_process
from shelfcast.pipelines.wrap_up import wrap_up_finished

Status, JOB = dg.DagsterRunStatus, "nightly_forecast"
DAEMON = RemoteJobOrigin(RemoteRepositoryOrigin(RegisteredCodeLocationOrigin("shelfcast"), "shop"), JOB)


@pytest.fixture(scope="module")
def opened(tmp_path_factory):
    with webhook() as (address, alerts):
        shop = Shop.at(tmp_path_factory.mktemp("shop"), alerts={"webhook": address})
        with shop.instance() as instance:
            yield shop.project, instance, alerts


@pytest.fixture
def start(opened):
    def start(pid=None, tags=None, origin=DAEMON):
        tags = {PROJECT_TAG: "shop"} | (tags or {})
        run = create_run_for_test(opened[1], JOB, status=Status.STARTING, tags=tags, remote_job_origin=origin)
        if pid:
            opened[1].report_dagster_event(dg.DagsterEvent("PIPELINE_START", JOB, pid=pid), run.run_id)
        return run.run_id

    return start


@pytest.fixture
def look(opened):
    """A run's status and its alerts, after two ticks of the sensor."""
    project, instance, alerts = opened

    def look(run_id):
        assert wrap_up_finished(instance, project) + wrap_up_finished(instance, project) == []
        return instance.get_run_by_id(run_id).status, sum(run_id[:8] in alert for alert in alerts)

    return look


def later(monkeypatch, seconds):
    monkeypatch.setattr(dead_runs, "time", type("Clock", (), {"time": staticmethod(lambda: time.time() + seconds)}))


@pytest.mark.parametrize("origin", [DAEMON, None])
def test_a_run_is_failed_with_one_alert_once_its_process_has_gone(start, look, origin):
    with subprocess.Popen([sys.executable, "-S", "-c", "input()"], stdin=subprocess.PIPE) as process:
        run = start(process.pid, origin=origin)
        assert look(run) == (Status.STARTED, 0)
        process.kill()
    assert look(run) == (Status.FAILURE, 1)


def test_a_process_that_took_its_number_after_a_restart_does_not_keep_it_alive(start, look, monkeypatch):
    runs = start(os.getpid()), start(os.getpid(), {PROCESS_TAG: this_process()}, origin=None)
    later(monkeypatch, 30 * 86_400)
    assert list(map(look, runs)) == [(Status.STARTED, 0)] * 2
    monkeypatch.setattr(psutil.Process, "create_time", lambda _: time.time() + 120)
    assert list(map(look, runs)) == [(Status.FAILURE, 1)] * 2


def test_a_run_that_never_starts_is_given_up(start, look, monkeypatch):
    run = start()
    assert look(run) == (Status.STARTING, 0)
    later(monkeypatch, 3600)
    assert look(run) == (Status.FAILURE, 1)


def test_a_command_on_another_machine_is_given_up_only_after_a_long_silence(start, look, monkeypatch):
    run = start(2**22 + 1, {PROCESS_TAG: f"another-machine:{2**22 + 1}"}, origin=None)
    later(monkeypatch, 3600)
    assert look(run) == (Status.STARTED, 0)
    later(monkeypatch, 2 * 86_400)
    assert look(run) == (Status.FAILURE, 1)
