"""What `torch.compile` would give a family's training, which Shelfcast does without: compiled.py DATA.

It needs a C++ compiler. Each run compiles into an empty cache, as a first run or a new container would.
"""

import argparse
import os
import tempfile
import time
from functools import partial

from harness import print_table
from throughput import arguments_of, dataset_of, medians, training_speed

from shelfcast.models.inputs.dataset import WindowDataset


def windows_per_second(dataset: WindowDataset, family: str, seconds: float, compiled: bool) -> float:
    return training_speed(dataset, family, {}, seconds, compiled).windows


def compare(dataset: WindowDataset, family: str, arguments: argparse.Namespace) -> dict[str, str]:
    trial, started = partial(windows_per_second, dataset, family), time.perf_counter()
    trial(1e-9, True)
    compiling = time.perf_counter() - started
    rates = medians({way: partial(trial, arguments.seconds, way) for way in (False, True)}, arguments.repeats)
    saved = 1 - rates[False] / rates[True]
    return {
        "family": family,
        "windows a second": f"{rates[False]:,.0f}",
        "compiled": f"{rates[True]:,.0f}",
        "seconds to compile": f"{compiling:.0f}",
        "seconds of training to break even": f"{compiling / saved:.0f}" if saved > 0 else "never",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--task", default="m5_daily")
    parser.add_argument("--families", nargs="+", default=["mlp"])
    arguments = arguments_of(parser, seconds=1.0)
    dataset = dataset_of(arguments.data / arguments.task)
    with tempfile.TemporaryDirectory() as cache:
        os.environ["TORCHINDUCTOR_CACHE_DIR"] = cache
        print_table([compare(dataset, family, arguments) for family in arguments.families])


if __name__ == "__main__":
    main()
