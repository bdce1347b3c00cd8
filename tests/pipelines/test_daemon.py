"""`shelfcast ui`, with Dagster's real daemon."""

import json
import signal
import time
from urllib.request import urlopen

import dagster as dg
import psutil
from dagster._core.remote_origin import RegisteredCodeLocationOrigin, RemoteInstigatorOrigin, RemoteRepositoryOrigin
from dagster._core.scheduler.instigation import (
    InstigatorState,
    InstigatorStatus,
    InstigatorType,
    ScheduleInstigatorData,
)
from support.commands import Command, wait_for
from support.projects import DAYS, trained_shop
from support.servers import HOST, free_port, listening, webhook
from support.shops import day

from shelfcast.pipelines.configs import LOCATION

NIGHTLY = "0 2 * * *"


def miss_last_nights_tick(shop):
    """As if the daemon had been down for a day. It then ticks as it starts, and no test waits for the clock."""
    repository = RemoteRepositoryOrigin(RegisteredCodeLocationOrigin(LOCATION), "shop")
    origin, since = RemoteInstigatorOrigin(repository, "nightly"), ScheduleInstigatorData(NIGHTLY, time.time() - 86_400)
    with shop.instance() as instance:
        instance.add_instigator_state(
            InstigatorState(origin, InstigatorType.SCHEDULE, InstigatorStatus.DECLARED_IN_CODE, since)
        )


def test_a_schedule_tick_launches_a_run_whose_warning_is_sent_once(tmp_path):
    ports = free_port(), free_port()
    with webhook() as (address, alerts):
        schedule = {"nightly": NIGHTLY, "weekly": None}
        shop = trained_shop(tmp_path).configure(schedule=schedule, checks={}, alerts={"webhook": address})
        miss_last_nights_tick(shop)
        ui = Command(shop.export(DAYS + 1).folder, "ui", "--port", ports[0], "--mlflow-port", ports[1])
        try:
            wait_for(lambda: alerts or not ui.process.is_alive())
            wait_for(lambda: all(map(listening, ports)) or not ui.process.is_alive())
            alias = f"http://{HOST}:{ports[1]}/api/2.0/mlflow/registered-models/alias?name=shop&alias=champion"
            assert json.load(urlopen(alias))["model_version"]["version"] == "1"
            assert "dagster_version" in json.load(urlopen(f"http://{HOST}:{ports[0]}/server_info"))
            started = psutil.Process(ui.process.pid).children(recursive=True)
        finally:
            result = ui.signal(signal.SIGINT)
    assert (result.code, f"http://{HOST}:{ports[0]}" in result.out) == (0, True)
    wait_for(lambda: not any(process.is_running() and process.status() != "zombie" for process in started))

    with shop.instance() as instance:
        scheduled = dg.RunsFilter(tags={"dagster/schedule_name": "nightly"}, statuses=[dg.DagsterRunStatus.SUCCESS])
        run = instance.get_runs(scheduled)[-1]
    assert sum(run.run_id[:8] in alert and "stale_data" in alert for alert in alerts) == 1
    assert shop.latest["origin"][0] == day(DAYS + 1)
