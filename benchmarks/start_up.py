"""How long short commands take: `--help`, a config error, and a forecast of a small task.

Usage: python benchmarks/start_up.py DATA/m5_daily
"""

import argparse
import tempfile
from pathlib import Path

from commands import configure, median, shelfcast
from harness import load_task, print_table


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("task")
    parser.add_argument("--time-limit", type=float, default=300, help="for the model that forecasts")
    parser.add_argument("--repeats", type=int, default=5)
    arguments = parser.parse_args()
    task, repeats = load_task(arguments.task), arguments.repeats
    data = task.data | {"sales": "sales.parquet", "plan": "plan.parquet"}
    settings = task.settings | {"name": task.name, "data": data, "train": {"time_limit": arguments.time_limit}}

    with tempfile.TemporaryDirectory() as scratch:
        folder, mistyped = (
            configure(Path(scratch), settings),
            configure(Path(scratch) / "bad", settings | {"horizn": 1}),
        )
        for command, origin in (("run", task.origins[0]), (None, task.origins[-1])):
            task.before(origin).write_parquet(folder / "sales.parquet")
            task.plan(origin).write_parquet(folder / "plan.parquet")
            if command:
                shelfcast(folder, command)
        costs = {
            "--help": median(repeats, lambda: shelfcast(folder, "--help")),
            "a config error": median(repeats, lambda: shelfcast(mistyped, "forecast", code=2)),
            f"forecast of {task.name}": median(repeats, lambda: shelfcast(folder, "forecast")),
        }
    print_table([cost.row(name) for name, cost in costs.items()])


if __name__ == "__main__":
    main()
