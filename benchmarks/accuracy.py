"""Out-of-sample accuracy of families, or of `auto`, on task folders.

python benchmarks/accuracy.py DATA/*/ --models mrt tft --time-limit 120
"""

import argparse
from pathlib import Path

from harness import evaluate, load_task, print_table


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("tasks", type=Path, nargs="+", help="folders; those with no task.yaml are passed over")
    parser.add_argument("--models", nargs="+", default=["auto"], help="each is trained and scored by itself")
    parser.add_argument("--time-limit", type=float, default=300)
    parser.add_argument("--steps", type=int, help="in place of the time limit")
    parser.add_argument("--refit", action="store_true", help="train again at every origin")
    args = parser.parse_args()

    rows = []
    for task in (load_task(folder) for folder in args.tasks if (folder / "task.yaml").exists()):
        for model in args.models:
            settings = {"models": model, "train": {"time_limit": args.time_limit, "steps": args.steps}}
            rows.append({"task": task.name, "model": model} | evaluate(task, settings, args.refit))
            print(rows[-1], flush=True)
    print_table(rows)


if __name__ == "__main__":
    main()
