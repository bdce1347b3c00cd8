"""Old history that a model reads only through its sums."""

from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
import polars as pl
from numpy.typing import NDArray

from shelfcast.data.time.clock import Clock
from shelfcast.stored import read_manifest, write_manifest

SINCE, CELLS, FIRST, LAST = "_since", "_cells", "_first", "_last"
_BY_DAY = ("lines_by_day", "rows_by_day")


@dataclass(frozen=True)
class Reach:
    """How far back from an origin a model reads single periods."""

    ticks: int
    known: int
    """It may read this many known values before those ticks too, however old they are."""

    def __or__(self, other: "Reach") -> "Reach":
        return Reach(max(self.ticks, other.ticks), max(self.known, other.known))


@dataclass(frozen=True)
class CompactedHistory:
    series: pl.DataFrame
    """One row for each series that has compacted periods.

    It holds the keys, `SINCE` (the first tick that is not compacted), `CELLS` (how many compacted periods had an input
    row), `FIRST` and `LAST` (the ticks of the first and last of those), and for each target its `sum_columns`: the
    sum of its known sizes, and their number.
    """
    clock: Clock
    until: int
    """No tick from this one on is compacted, and each series keeps `known` known values before it."""
    known: int
    rows: int
    """How many input rows were left out."""
    files: list[str]
    """Where those came from."""
    activity: pl.DataFrame
    """The keys, `FIRST`, `LAST` and `CELLS` again, in blocks of some weeks, which tell a series' pauses and seasons."""
    labels: dict[str, list[str]]
    """The values that each text column has had."""
    lines_by_day: pl.DataFrame | None = None
    """For till lines: how many each store had on each day before `until`, which tells how usual a silent day is."""
    rows_by_day: pl.DataFrame | None = None
    """The same for rows of any kind that are summed into weeks or months, which tells the days that those lack."""

    def serves(self, reach: Reach, origin: int) -> bool:
        return origin - reach.ticks >= self.until and reach.known <= self.known

    def of_series(self, series: pl.DataFrame) -> pl.DataFrame:
        """Its rows in the order of a table of series, with nulls for those that have nothing compacted."""
        keys = self.series.columns[: self.series.columns.index(SINCE)]
        return series.select(keys).join(self.series, on=keys, how="left", maintain_order="left")

    def sums(self, series: pl.DataFrame, targets: int) -> NDArray[np.float64]:
        """[target, 2, series]: the sum of the known sizes, and their number."""
        columns = pl.col([name for target in range(targets) for name in sum_columns(target)])
        return self.of_series(series).select(columns.cast(pl.Float64).fill_null(0)).to_numpy().T.reshape(targets, 2, -1)

    def save(self, folder: Path) -> None:
        facts = {name: value for name, value in vars(self).items() if name not in ("series", "activity", *_BY_DAY)}
        write_manifest(folder / "compacted.json", facts | {"clock": asdict(self.clock)})
        self.series.write_parquet(folder / "compacted.parquet")
        self.activity.write_parquet(folder / "activity.parquet")
        for name in _BY_DAY:
            if (table := getattr(self, name)) is not None:
                table.write_parquet(folder / f"{name}.parquet")

    @classmethod
    def load(cls, folder: Path) -> "CompactedHistory":
        manifest = read_manifest(folder / "compacted.json")
        series = pl.read_parquet(folder / "compacted.parquet", glob=False)
        paths = {name: folder / f"{name}.parquet" for name in _BY_DAY}
        manifest |= {name: pl.read_parquet(path, glob=False) for name, path in paths.items() if path.exists()}
        if (path := folder / "activity.parquet").exists():
            activity = pl.read_parquet(path, glob=False)
        else:
            activity = series.select(*series.columns[: series.columns.index(SINCE)], FIRST, LAST, CELLS).drop_nulls()
        clock, labels = Clock(**manifest.pop("clock")), manifest.pop("labels", {})
        return cls(series, clock, **manifest, activity=activity, labels=labels)


def sum_columns(target: int) -> tuple[str, str]:
    return f"_size_{target}", f"_count_{target}"
