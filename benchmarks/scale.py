"""Time and memory of `run` and `forecast` on FreshRetailNet-50K by the hour, and how they grow with the data.

Usage: python benchmarks/scale.py DATA/fresh_full {whole,history} [--keep FOLDER]

The folder holds Parquet files, split by series, with the columns that `_DATA` names.
"""

import argparse
import shutil
import tempfile
from collections.abc import Iterator
from datetime import timedelta
from pathlib import Path
from typing import Any

import polars as pl
from commands import Cost, configure, median, shelfcast
from harness import print_table

_DATA = {
    "keys": ["store", "product"],
    "time": "hour",
    "targets": ["sales"],
    "known": ["price_ratio", "holiday", "campaign"],
    "observed": ["rain", "temperature"],
    "static": ["city", "category", "subcategory"],
    "price": "price_ratio",
    "stockout": "stockout",
}
_SETTINGS = {"name": "fresh", "frequency": "1h", "horizon": 24, "clusters": ["city", "category"]}
_FIXED_WORK = {"steps": 200}
_SERIES_WITH_LONG_HISTORY = 1200

Costs = Iterator[tuple[str, Cost]]


def project(folder: Path, sales: Path, **train: Any) -> Path:
    return configure(folder, _SETTINGS | {"data": _DATA | {"sales": str(sales)}, "train": train})


def reading_everything(folder: Path) -> Cost:
    shutil.rmtree(folder / "out/recent_sales", ignore_errors=True)
    return shelfcast(folder, "forecast")


def whole(data: Path, folder: Path, repeats: int) -> Costs:
    yield "run, time_limit: 900", shelfcast(project(folder, data, time_limit=900), "run")
    yield "forecast, no file changed", median(repeats, lambda: shelfcast(folder, "forecast"))
    yield "forecast, reading every file", median(repeats, lambda: reading_everything(folder))
    one = shutil.copytree(folder, folder / "one", ignore=shutil.ignore_patterns("forecasts", "profile.json"))
    project(one, min(data.glob("*.parquet")), time_limit=900)
    yield "forecast of one file, with the same model", median(repeats, lambda: reading_everything(one))


def history(data: Path, folder: Path, repeats: int) -> Costs:
    """Longer history is the same sales, repeated. Each nightly run finds one new file, with one new day."""
    sales = pl.read_parquet(min(data.glob("*.parquet")))
    sales = sales.join(
        sales.select(_DATA["keys"]).unique(maintain_order=True).head(_SERIES_WITH_LONG_HISTORY), _DATA["keys"]
    )
    days = sales["hour"].dt.date().unique().sort()
    exports = folder / "exports"
    exports.mkdir(parents=True)

    def export_copies(copies: range) -> None:
        for copy in copies:
            earlier = sales.with_columns(pl.col("hour") - timedelta(days=copy * len(days)))
            earlier.write_parquet(exports / f"before-{copy}.parquet")

    def nightly(own: Path) -> Cost:
        night = len(list(exports.glob("night-*")))
        day = sales.filter(pl.col("hour").dt.date() == days[night])
        day.with_columns(pl.col("hour") + timedelta(days=len(days))).write_parquet(exports / f"night-{night}.parquet")
        return shelfcast(own, "forecast")

    short, long = (project(folder / name, exports, **_FIXED_WORK) for name in ("short", "long"))
    for own, copies in ((short, range(1)), (long, range(1, 10))):
        export_copies(copies)
        name = f"{copies.stop * len(days)} days"
        yield f"{name}: run", shelfcast(own, "run")
        yield f"{name}: nightly", median(repeats, lambda own=own: nightly(own))
    for _ in range(2):  # the first reads the older files, and the second compacts them
        nightly(short)
    yield f"{name}: nightly, with a model that reads no year-ago sales", median(repeats, lambda: nightly(short))


def main() -> None:
    benchmarks = {benchmark.__name__: benchmark for benchmark in (whole, history)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("benchmark", choices=benchmarks)
    parser.add_argument("--repeats", type=int, default=3, help="of each forecast")
    parser.add_argument("--keep", type=Path, help="a new folder in which to leave the projects and their logs")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = (arguments.keep or Path(scratch)).absolute()
        costs = benchmarks[arguments.benchmark](arguments.data.absolute(), folder, arguments.repeats)
        print_table([cost.row(name) for name, cost in costs])


if __name__ == "__main__":
    main()
