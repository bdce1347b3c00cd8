"""`shelfcast forecast`, which also does what its tricks spare it: both_ways.py RESULTS.json forecast.

It writes the CPU seconds that each trick saved, and under `added` those that finding out took.
"""

import json
import sys
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any
from unittest.mock import patch

from shelfcast.pipelines import cli, preload

_IMPORTED_BY_LIGHTGBM = ("base", "exceptions", "model_selection", "preprocessing", "utils.validation")
seconds: Any = Counter()


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    started = time.process_time()
    return work(), time.process_time() - started


def predict_both_ways() -> None:
    trees = import_module("shelfcast.models.families.lightgbm.model")
    predict = trees.LightGBM.predict

    def twice(*arguments: Any) -> Any:
        prediction, own = timed(lambda: predict(*arguments))
        with patch.object(trees, "MOST_LEAVES", 0):
            _, plain = timed(lambda: predict(*arguments))
        seconds.update(forest=plain - own, added=plain)
        return prediction

    trees.LightGBM.predict = twice


def import_sklearn() -> None:
    """After the command, so that what it imports anyway is not counted."""
    del sys.modules["sklearn"]
    _, taken = timed(lambda: [import_module(f"sklearn.{name}") for name in _IMPORTED_BY_LIGHTGBM])
    seconds.update(sklearn=taken, added=taken)


def main() -> None:
    results, usual = Path(sys.argv.pop(1)), preload.preload

    def preloaded(*arguments: Any) -> None:
        usual(*arguments)
        predict_both_ways()

    with patch.object(preload, "preload", preloaded), suppress(SystemExit):
        cli.main()
    import_sklearn()
    results.write_text(json.dumps(seconds), encoding="utf-8")


if __name__ == "__main__":
    main()
