"""The share of a nightly run that goes to the report, the forecast's parts and what needs a look.

Usage: python benchmarks/report_share.py PROJECT

The folder holds a trained project, such as the one that `scale.py DATA whole --keep PROJECT` leaves. Its nightly job
runs once, in this process, with a stopwatch on each of those steps. CPU seconds hold up better on a busy machine.
"""

import argparse
import gc
import os
import resource
import time
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any

from shelfcast.pipelines import cli


def peak_gigabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("project", type=Path)
    os.chdir(parser.parse_args().project)
    started, spent = time.perf_counter(), defaultdict[str, list[float]](lambda: [0.0, 0.0, 0.0])
    # As the command does, before any library is loaded.
    gc.set_threshold(200_000, 50, 100)
    os.environ.update(cli._NO_CALLS_HOME, _RJEM_MALLOC_CONF=cli._POLARS_ALLOCATOR)
    from shelfcast.assets.steps import forecast_shards, parts
    from shelfcast.assets.steps.attention import attention
    from shelfcast.assets.steps.report import report
    from shelfcast.models.prediction import predictor

    def timed(name: str, function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any, **named: Any) -> Any:
            before = time.perf_counter(), time.process_time(), peak_gigabytes()
            result = function(*arguments, **named)
            after = time.perf_counter(), time.process_time(), peak_gigabytes()
            spent[name] = [total + end - start for total, start, end in zip(spent[name], before, after, strict=True)]
            return result

        return call

    # The next piece of a large panel is otherwise made ready meanwhile, and its CPU time would count as the split's.
    predictor.in_threads = lambda function, items, ahead: map(function, items)
    forecast_shards._parts = timed("splitting the forecast into parts", forecast_shards._parts)
    parts.publish_parts = timed("publishing the parts", parts.publish_parts)
    for name, step in {"what needs a look": attention, "the report": report}.items():
        object.__setattr__(step, "make", timed(name, step.make))
    if code := cli.execute(["forecast"]):
        raise SystemExit(code)
    whole = spent["the whole run"] = [time.perf_counter() - started, time.process_time(), peak_gigabytes()]
    from harness import print_table

    print_table(
        [
            {"what": name, "seconds": round(seconds, 1), "CPU seconds": round(cpu, 1)}
            | {"share of CPU": f"{cpu / whole[1]:.1%}", "GB added to the peak": round(grown, 2)}
            for name, (seconds, cpu, grown) in spent.items()
        ]
    )


if __name__ == "__main__":
    main()
