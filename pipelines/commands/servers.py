"""The `ui` command: Dagster's web server and daemon, and MLflow's server, on this machine only."""

import os
import signal
import socket
import subprocess
import sys
import time
from argparse import Namespace
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import psutil
import yaml

from shelfcast.assets.project import LOGS, Project
from shelfcast.errors import ConfigError, ShelfcastError
from shelfcast.pipelines.configs import CONFIG_VARIABLE, LOCATION, deployed_configs
from shelfcast.pipelines.terminal import Terminal, near
from shelfcast.redact import redact

_HOST = "127.0.0.1"
_DAGSTER_PORT, _MLFLOW_PORT = 3000, 5000
_PORTS_TRIED, _STOP_SECONDS = 100, 15


@dataclass
class _Server:
    name: str
    arguments: list[str]
    """What follows `python`."""
    environment: dict[str, str]
    port: int | None = None
    process: psutil.Popen = field(init=False)

    def start(self, folder: Path, log: Path | None) -> None:
        """In a process group of its own, so that Ctrl-C reaches it only through `interrupt`."""
        apart: dict[str, Any] = {"start_new_session": True}
        if sys.platform == "win32":
            apart = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
        with ExitStack() as stack:
            output = stack.enter_context(log.open("ab")) if log else None
            self.process = psutil.Popen(
                [sys.executable, *self.arguments],
                env={**os.environ, **self.environment},
                cwd=folder,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                **apart,
            )

    def interrupt(self) -> None:
        if sys.platform == "win32":
            os.kill(self.process.pid, signal.CTRL_BREAK_EVENT)
        else:
            os.killpg(self.process.pid, signal.SIGINT)

    @property
    def ready(self) -> bool:
        with socket.socket() as probe:
            return self.port is None or probe.connect_ex((_HOST, self.port)) == 0


def ui(options: Namespace, terminal: Terminal) -> None:
    paths = options.config or deployed_configs()
    for path in paths:
        Project.load(path)  # a bad config is refused before the slow imports
    logs = Project.load(paths[0]).local / LOGS
    with terminal.logging_to(logs / "ui.log", options.verbose):
        from shelfcast.pipelines.definitions import load_together, repository

        projects = load_together(paths)
        for project in projects:
            repository(project)
        terminal.say(f"Starting Dagster and MLflow for {', '.join(project.config.name for project in projects)} ...")
        home, servers = _dagster(projects, options.port)
        mlflow, elsewhere = _mlflow(projects, options.mlflow_port, taken=servers[0].port)
    _serve([*servers, *mlflow], elsewhere, home, None if options.verbose else logs / "ui.log", terminal)


def _dagster(projects: list[Project], wanted: int | None) -> tuple[Path, list[_Server]]:
    from shelfcast.pipelines.instance import dagster_home

    home, port = dagster_home(projects[0]), _free_port(wanted, _DAGSTER_PORT, "--port")
    workspace = projects[0].local / "workspace.yaml"
    module = {"module_name": "shelfcast.pipelines.workspace", "location_name": LOCATION}
    workspace.write_text(yaml.safe_dump({"load_from": [{"python_module": module}]}), encoding="utf-8")
    environment = {"DAGSTER_HOME": str(home), CONFIG_VARIABLE: os.pathsep.join(str(each.path) for each in projects)}
    arguments = ["-m", "dagster", "dev", "--workspace", str(workspace), "--host", _HOST, "--port", str(port)]
    return home, [_Server("Dagster", arguments, environment, port)]


def _mlflow(projects: list[Project], wanted: int | None, taken: int | None) -> tuple[list[_Server], dict[str, str]]:
    """A server for each database, and the addresses of those that run elsewhere."""
    from shelfcast.assets.registry.connection import environment, explained, is_server, tracking_uri

    servers, elsewhere = dict[str, _Server](), {}
    for project in projects:
        name = "MLflow" if len(projects) == 1 else f"MLflow, {project.config.name}"
        with explained():
            uri = tracking_uri(project)
        if is_server(project):
            elsewhere[name] = redact(uri)
        elif uri not in servers:
            used = [taken, *(server.port for server in servers.values())]
            port = _free_port(None if servers else wanted, _MLFLOW_PORT, "--mlflow-port", used)
            arguments = ["-m", "mlflow", "server", "--host", _HOST, "--port", str(port), "--workers", "1"]
            # The address goes in the environment, as anyone on the machine can read a process's arguments.
            settings = {"MLFLOW_BACKEND_STORE_URI": uri, "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}
            servers[uri] = _Server(name, arguments, environment(project) | settings, port)
    return list(servers.values()), elsewhere


def _serve(
    servers: list[_Server], elsewhere: dict[str, str], folder: Path, log: Path | None, terminal: Terminal
) -> None:
    started: list[_Server] = []
    for stop in (signal.SIGINT, getattr(signal, "SIGBREAK" if sys.platform == "win32" else "SIGHUP")):
        if stop == signal.SIGINT or signal.getsignal(stop) != signal.SIG_IGN:
            signal.signal(stop, signal.default_int_handler)  # children would inherit an ignored SIGINT
    try:
        for server in servers:
            server.start(folder, log)
            started.append(server)
        while not all(server.ready for server in servers):
            _watch(servers, log)
        terminal.places({server.name: f"http://{_HOST}:{server.port}" for server in servers} | elsewhere)
        terminal.say("\nSchedules and sensors run while this does. Ctrl-C stops it.")
        while True:
            _watch(servers, log)
    except KeyboardInterrupt:
        terminal.say("Stopping ...")
    finally:
        _stop(started)


def _watch(servers: list[_Server], log: Path | None) -> None:
    for server in servers:
        if server.process.poll() is not None:
            raise ShelfcastError(f"{server.name} has stopped." + (f" The reason is in {near(log)}." if log else ""))
    time.sleep(0.5)


def _stop(servers: list[_Server]) -> None:
    """Ask each server to end, then end whatever it started that is still there."""
    family = []
    for server in servers:
        with suppress(psutil.NoSuchProcess, OSError):  # a group that has ended, or on Windows has no console
            family += [server.process, *server.process.children(recursive=True)]
            server.interrupt()
    with suppress(KeyboardInterrupt):
        psutil.wait_procs(family, timeout=_STOP_SECONDS)
    for process in family:
        with suppress(psutil.NoSuchProcess):
            process.kill()


def _free_port(wanted: int | None, default: int, flag: str, used: list[int | None] | None = None) -> int:
    for port in [wanted] if wanted else range(default, default + _PORTS_TRIED):
        with socket.socket() as probe, suppress(OSError, OverflowError):
            if sys.platform == "linux":  # elsewhere this can bind a port that another server is listening on
                probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            probe.bind((_HOST, port))
            if port not in (used or ()):
                return port
    raise ConfigError(f"Port {wanted or default} is not free. Choose another with {flag}.")
