"""Sales of any kind, once they are cut into open periods."""

from dataclasses import asdict, dataclass
from pathlib import Path

import polars as pl

from ..notes import Note
from ..stored import read_manifest, write_manifest
from .clock import Clock

SERIES = "_series"
"""UInt32: the row of `Grid.series` that a cell belongs to."""
TICK = "_tick"
"""Int64: the cell's period, as `Clock` numbers it."""
INTERVAL = "_interval"
"""Int64, for intervals only: equal in the cells that share one recorded total, and different in their neighbours."""
FILLED = "_filled"
"""Boolean: no input row covers the cell."""


@dataclass(frozen=True)
class Grid:
    series: pl.DataFrame
    """One row a series, sorted by its keys: the keys and `Config.attributes`, as text."""
    cells: pl.DataFrame
    """One row a series and open period, from the series' first period to its last, sorted, all before the origin.

    It holds the columns above, the targets (null where unknown), and the known and observed columns (numbers or
    text). Prices are positive and carried forward, and null only before a series' first price.
    """
    clock: Clock
    origin: int
    """The tick of the first period to forecast."""
    notes: tuple[Note, ...] = ()
    on_display: pl.DataFrame | None = None
    """For intervals: `SERIES` and the known columns of each row still on display. It may start at the origin."""

    def to_frame(self) -> pl.DataFrame:
        """The cells as a user reads them: keys, attributes, `time` and values."""
        time = self.clock.labels(self.cells[TICK].to_numpy())
        values = self.cells.drop(SERIES, TICK, INTERVAL, FILLED, strict=False)
        return self.series[self.cells[SERIES]].with_columns(time, *values)

    def save(self, folder: Path) -> None:
        notes = [asdict(note) for note in self.notes]
        write_manifest(folder / "grid.json", {"clock": asdict(self.clock), "origin": self.origin, "notes": notes})
        self.series.write_parquet(folder / "series.parquet")
        self.cells.write_parquet(folder / "cells.parquet")
        if self.on_display is None:
            (folder / "on_display.parquet").unlink(missing_ok=True)
        else:
            self.on_display.write_parquet(folder / "on_display.parquet")

    @classmethod
    def load(cls, folder: Path) -> "Grid":
        manifest = read_manifest(folder / "grid.json")
        series, cells = (pl.read_parquet(folder / f"{name}.parquet") for name in ("series", "cells"))
        notes = tuple(Note(**note) for note in manifest["notes"])
        on_display = pl.read_parquet(path) if (path := folder / "on_display.parquet").exists() else None
        return cls(series, cells, Clock(**manifest["clock"]), manifest["origin"], notes, on_display)
