"""The real jobs, each in a process that forks from one with the imports made, and the mishaps that befall them."""

import json
import multiprocessing
import os
import pkgutil
import signal
import sys
import threading
import time
from collections.abc import Callable
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from types import SimpleNamespace
from typing import Any
from unittest.mock import patch

_FORKS = multiprocessing.get_context("forkserver")
_SLOW_IMPORTS = """
    great_expectations.render.renderer.site_builder matplotlib.figure boto3 mlflow.pyfunc
    mlflow.store.tracking.sqlalchemy_store mlflow.store.model_registry.sqlalchemy_store
    shelfcast.pipelines.launch shelfcast.assets.registry shelfcast.models.forecaster shelfcast.models.families.lightgbm
"""
_FORKS.set_forkserver_preload(_SLOW_IMPORTS.split())
_PATIENCE = 600
_AFTER_READING = "shelfcast.assets.steps.ingestion.build_panel"

Mishap = Callable[[], None]


class Job:
    """`shelfcast` with some arguments, or a function that does what Dagster's daemon would."""

    def __init__(self, folder: Path, what: str | Callable[[], None], mishap: Mishap | None = None) -> None:
        self._process = _FORKS.Process(target=_work, args=(folder, what, mishap))
        self._process.start()

    def wait_until(self, condition: Callable[[], bool]) -> None:
        while self._process.is_alive() and not condition():
            time.sleep(0.05)

    def exit_code(self) -> int | None:
        """A job that hangs is killed."""
        self._process.join(_PATIENCE)
        self._process.kill()
        return self._process.exitcode


def _work(folder: Path, what: str | Callable[[], None], mishap: Mishap | None) -> None:
    os.chdir(folder)
    with open(folder.parent / "jobs.log", "a", encoding="utf-8") as log:
        print(f"\n$ {getattr(what, '__name__', what)}", file=log, flush=True)
        os.dup2(log.fileno(), 1)
        os.dup2(log.fileno(), 2)
    if mishap:
        mishap()
    if callable(what):
        what()
    else:
        sys.argv = ["shelfcast", *what.split()]
        pkgutil.resolve_name("shelfcast.pipelines.cli:main")()


def scheduled_forecast() -> None:
    from shelfcast.assets.project import Project
    from shelfcast.pipelines.definitions import repository
    from shelfcast.pipelines.instance import open_instance

    project = Project.load("shelfcast.yaml")
    with open_instance(project) as instance:
        repository(project).get_job("nightly_forecast").execute_in_process(instance=instance)


def sensor_ticks() -> None:
    """Two ticks of `finished_runs`. It exits with the number of runs that still hold a place in the queue."""
    import dagster as dg

    from shelfcast.assets.project import Project
    from shelfcast.pipelines.automation import sensors
    from shelfcast.pipelines.instance import open_instance

    project = Project.load("shelfcast.yaml")
    (sensor,) = (each for each in sensors(project) if each.name == "finished_runs")
    with open_instance(project) as instance:
        for _ in range(2):
            sensor(dg.build_sensor_context(instance=instance))
        sys.exit(sum(not run.is_finished for run in instance.get_runs()))


def _before(function: str, act: Callable[[], Any]) -> None:
    original = pkgutil.resolve_name(function)

    def stepped_in(*arguments: Any, **settings: Any) -> Any:
        act()
        return original(*arguments, **settings)

    patch(function, stepped_in).start()


def power_cut() -> None:
    _before("shelfcast.storage.Archive.publish", lambda: os.kill(os.getpid(), signal.SIGKILL))


def stall() -> None:
    """Once it has read the sales, the job waits for the file `stalled` to be removed."""

    def wait() -> None:
        (flag := Path("stalled")).touch()
        ends = time.monotonic() + _PATIENCE
        while flag.exists() and time.monotonic() < ends:
            time.sleep(0.05)

    _before(_AFTER_READING, wait)


def no_time_for_the_final_fit() -> None:
    from shelfcast.models.training.model import Budget

    spent = SimpleNamespace(of=lambda *_: Budget(deadline=time.time()))
    patch("shelfcast.models.selection.final_fit.Budget", spent).start()


def serve_webhook(alerts: list[str]) -> str:
    """The address of a server on this machine, which adds each alert's text to a list."""

    class Hook(BaseHTTPRequestHandler):
        def do_POST(self) -> None:
            alerts.append(json.loads(self.rfile.read(int(self.headers["Content-Length"])))["text"])
            self.send_response(200)
            self.end_headers()

        def log_message(self, *_: Any) -> None:
            pass

    server = HTTPServer(("127.0.0.1", 0), Hook)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    return f"http://127.0.0.1:{server.server_port}"
