"""The `shelfcast` command. Only the command that was asked for is imported, so `--help` is quick."""

import argparse
import gc
import os
import signal
import sys
import time
import traceback
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import Any, NoReturn

from shelfcast.errors import ShelfcastError

INTERRUPTED = 130
_NO_CALLS_HOME = {
    "DAGSTER_DISABLE_TELEMETRY": "1",
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "GX_ANALYTICS_ENABLED": "false",
}
_POLARS_ALLOCATOR = "dirty_decay_ms:3000"
"""Keeps freed memory long enough for the next shard to use it, which halves the time spent in the kernel."""
_TABLE = "a .csv, .xlsx or .parquet file"


def main() -> NoReturn:
    """The libraries make millions of lasting objects. Seconds go by in collecting them, and in tearing them down."""
    gc.set_threshold(200_000, 50, 100)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    code = execute(sys.argv[1:])
    gc.freeze()
    sys.exit(code)


def execute(arguments: Sequence[str]) -> int:
    """Run one command, and return its exit code."""
    options = _parser().parse_args(arguments, argparse.Namespace(started=time.time()))
    os.environ.update(_NO_CALLS_HOME)
    os.environ.setdefault("_RJEM_MALLOC_CONF", _POLARS_ALLOCATOR)
    from .terminal import Terminal

    terminal = Terminal()
    try:
        getattr(import_module(f"{__package__}.commands.{options.module}"), options.command)(options, terminal)
    except KeyboardInterrupt:
        resumes = " The same command goes on from its last checkpoint." if options.command in ("run", "demo") else ""
        terminal.fail(f"Stopped. No published file is half written.{resumes}")
        return INTERRUPTED
    except Exception as error:
        known = isinstance(error, ShelfcastError)
        terminal.fail(f"Error: {error}" if known else f"Error: {type(error).__name__}: {error}")
        if trace := getattr(error, "traceback", "") if known else traceback.format_exc():
            terminal.keep_traceback(trace, options.verbose)
        return error.exit_code if isinstance(error, ShelfcastError) else 1
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="shelfcast",
        description="Scheduled, checked, probabilistic retail forecasts and markdown price plans.",
        epilog="New here? Try `shelfcast demo`, then `shelfcast init YOUR_SALES.csv`.",
    )
    parser.add_argument("--version", action=_ShowVersion, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def command(name: str, module: str, summary: str, as_of: bool = False, **config: Any) -> argparse.ArgumentParser:
        one = commands.add_parser(name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.")
        one.set_defaults(module=module, as_of=None, out=None, accept=None)
        config = {"help": "the config (default: $SHELFCAST_CONFIG, or shelfcast.yaml)", **config}
        one.add_argument("-c", "--config", type=Path, metavar="FILE", **config)
        one.add_argument("-v", "--verbose", action="store_true", help="show the libraries' logs too")
        if as_of:
            one.add_argument("--as-of", metavar="TIME", help="forecast from this date or time, using no later sales")
        return one

    command(
        "demo",
        "jobs",
        "run the whole pipeline on simulated markdowns and a daily shop",
        help="settings in place of the demo's",
    )
    init = command("init", "starter", "write a starter config for a sales file", help="where to write the config")
    init.add_argument("file", help="the sales: a file, folder, glob or s3:// address")
    init.add_argument("--plan-template", type=Path, metavar="FILE", help=f"also write a plan to fill in, as {_TABLE}")
    init.add_argument("--keys", nargs="*", metavar="COLUMN", help="what identifies a series; none for one series")
    init.add_argument("--time", nargs="+", metavar="COLUMN", help="when the sale was made")
    init.add_argument("--target", metavar="COLUMN", help="what to forecast")
    init.add_argument("--price", metavar="COLUMN", help="the price of a unit, or a line's total")

    for name, summary, exported in (
        ("check", "read and check the data, and train nothing", "the gridded sales"),
        ("run", "train, backtest, register, promote and forecast", "the forecast"),
        ("forecast", "forecast the newest data with the champion", "the forecast"),
        ("optimize", "find the best markdown plan for each live series", "the plan"),
    ):
        job = command(name, "jobs", summary, as_of=True)
        job.add_argument("--out", metavar="FILE", help=f"also save {exported} as {_TABLE}")
        job.add_argument(
            "--accept", nargs="+", action="extend", metavar="CHECK", help="take what these monitors find as real"
        )
    simulate = command("simulate", "what_if", "forecast under other plans, and publish nothing", as_of=True)
    simulate.add_argument("--plan", required=True, metavar="FILE", help="the plans, named in a column `plan`")
    simulate.add_argument("--out", required=True, metavar="FILE", help=f"where the forecasts go: {_TABLE}")

    command("models", "registry", "list the registered versions")
    command("promote", "registry", "make a version the champion").add_argument("version", type=int, metavar="VERSION")
    command("rollback", "registry", "go back to the previous champion")
    ui = command(
        "ui",
        "servers",
        "serve Dagster, with its schedules, and MLflow",
        action="append",
        help="a config; may be repeated",
    )
    ui.add_argument("--port", type=int, help="Dagster's port (default: 3000, or the next free one)")
    ui.add_argument(
        "--mlflow-port", type=int, metavar="PORT", help="MLflow's port (default: 5000, or the next free one)"
    )
    return parser


class _ShowVersion(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any) -> None:
        from importlib.metadata import version

        print(f"shelfcast {version('shelfcast')}")
        parser.exit()
