"""Running `shelfcast` in processes of its own. They fork from one that has made the slow imports."""

import multiprocessing
import os
import pkgutil
import signal
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

_PROCESSES = multiprocessing.get_context("forkserver")
_PROCESSES.set_forkserver_preload(
    [
        *("great_expectations", "great_expectations.render.renderer.site_builder", "matplotlib.figure", "s3fs"),
        *("mlflow.store.tracking.sqlalchemy_store", "mlflow.store.model_registry.sqlalchemy_store", "torch._dynamo"),
        *("shelfcast.pipelines.launch", "shelfcast.assets.registry", "shelfcast.models.training.trainer"),
        *("shelfcast.models.forecaster", "boto3", "pytest"),
    ]
)
PATIENCE = 600
"""Seconds after which a wait has failed, however busy the machine."""


@dataclass(frozen=True)
class Result:
    code: int
    out: str
    err: str


class Command:
    """`patch` is called in the new process before the command starts."""

    def __init__(self, folder, *arguments, patch=None, env=None):
        self._scratch = tempfile.TemporaryDirectory()
        self._files = Path(self._scratch.name)
        settings = (str(folder), list(map(str, arguments)), {**os.environ, **(env or {})}, patch, self._files)
        self.process = _PROCESSES.Process(target=_child, args=settings)
        self.process.start()

    def paused(self):
        """Wait until the command has reached its `Pause`."""
        wait_for(lambda: (self._files / "paused").exists() or not self.process.is_alive())
        assert self.process.is_alive(), self.result()
        return self

    @property
    def errors_so_far(self):
        return (self._files / "err").read_text() if (self._files / "err").exists() else ""

    def resume(self):
        (self._files / "paused").unlink()
        return self.result()

    def signal(self, number):
        os.kill(self.process.pid, number)
        return self.result()

    def result(self):
        self.process.join(PATIENCE)
        self.process.kill()
        with self._scratch:
            return Result(self.process.exitcode, *((self._files / name).read_text() for name in ("out", "err")))


def shelfcast(folder, *arguments, code=0, **settings):
    result = Command(folder, *arguments, **settings).result()
    assert result.code == code, result.out + result.err
    assert "Traceback" not in result.out + result.err
    return result


def _child(folder, arguments, environment, patch, files):
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    for descriptor, name in ((1, "out"), (2, "err")):
        os.dup2(os.open(files / name, os.O_WRONLY | os.O_CREAT), descriptor)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    sys.argv = ["shelfcast", *arguments]
    if patch:
        patch(files)
    pkgutil.resolve_name("shelfcast.pipelines.cli:main")()


def wait_for(condition):
    ends = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < ends, "It never happened."
        time.sleep(0.1)
    return value
