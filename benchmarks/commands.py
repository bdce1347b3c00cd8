"""Timing the installed `shelfcast` command as a user runs it: the whole process, and all that it starts."""

import os
import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import astuple, dataclass
from pathlib import Path
from typing import Any

import psutil
import yaml

_COMMAND = Path(sys.executable).with_name("shelfcast")
_SAMPLE_SECONDS = 0.05


@dataclass(frozen=True)
class Cost:
    seconds: float
    cpu_seconds: float
    gigabytes: float
    """The peak of the resident memory of its processes, added up. Pages of mapped files count."""

    def row(self, name: str) -> dict[str, Any]:
        return {"what": name} | {
            label: round(value, 2)
            for label, value in zip(("seconds", "CPU seconds", "peak GB"), astuple(self), strict=True)
        }


def configure(folder: Path, settings: dict[str, Any]) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "shelfcast.yaml").write_text(yaml.safe_dump(settings), encoding="utf-8")
    return folder


def shelfcast(folder: Path, *arguments: str, code: int = 0) -> Cost:
    """Its output goes to `commands.log` in the folder."""
    with tempfile.TemporaryFile("w+") as output:
        started, used, peak = time.perf_counter(), _cpu_seconds(), 0
        process, family = psutil.Popen([_COMMAND, *arguments], cwd=folder, stdout=output, stderr=output), []
        for sample in range(sys.maxsize):
            with suppress(psutil.NoSuchProcess):
                family = family if sample % 20 else [process, *process.children(recursive=True)]
                peak = max(peak, sum(each.memory_info().rss for each in family if each.is_running()))
            with suppress(psutil.TimeoutExpired):
                ended = process.wait(_SAMPLE_SECONDS)
                break
        seconds = time.perf_counter() - started
        output.seek(0)
        said = output.read()
    with (folder / "commands.log").open("a", encoding="utf-8") as log:
        log.write(f"$ shelfcast {' '.join(arguments)}\n{said}{seconds:.1f} s, {peak / 1e9:.2f} GB\n\n")
    if ended != code:
        raise SystemExit(f"`shelfcast {' '.join(arguments)}` ended with {ended}:\n{said}")
    return Cost(seconds, _cpu_seconds() - used, peak / 1e9)


def _cpu_seconds() -> float:
    """Of the commands that have ended."""
    times = os.times()
    return times.children_user + times.children_system


def median(repeats: int, measure: Callable[[], Cost]) -> Cost:
    costs = [measure() for _ in range(repeats)]
    return Cost(*(statistics.median(values) for values in zip(*map(astuple, costs), strict=True)))
