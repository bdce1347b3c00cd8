"""Sales of any kind, once they are cut into open periods."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import polars as pl

from shelfcast.config import Config
from shelfcast.data.large.compacted import CompactedHistory
from shelfcast.data.large.packed import SERIES
from shelfcast.data.large.shards import Shards
from shelfcast.data.time.clock import Clock
from shelfcast.notes import Note
from shelfcast.stored import read_manifest, write_manifest

TICK = "_tick"
"""Int64: the cell's period, as `Clock` numbers it."""
INTERVAL = "_interval"
"""Int64, for intervals only: equal in the cells that share one recorded total, and different in their neighbours."""
FILLED = "_filled"
"""Boolean: no input row covers the cell."""
NEVER = np.iinfo(np.int32).max
"""The `end_tick` of a series that does not expire."""
_TABLES = ("on_display", "newest_rows", "estimates")


@dataclass(frozen=True)
class Grid:
    series: pl.DataFrame
    """One row a series, sorted by its keys: the keys and `Config.attributes`, as text."""
    shards: Shards
    """The cells: one row a series and open period, from its first period to its last, sorted, all before the origin.

    It holds the columns above, the targets (null where unknown), and the known and observed columns (numbers or
    text). Prices are positive and carried forward, and null only before a series' first price.
    """
    clock: Clock
    origin: int
    """The tick of the first period to forecast."""
    notes: tuple[Note, ...] = ()
    on_display: pl.DataFrame | None = None
    """For intervals: `SERIES` and the known columns of each row still on display. It may start at the origin."""
    compacted: CompactedHistory | None = None
    """What stands for older cells, where the grid holds only recent ones."""
    newest_rows: pl.DataFrame | None = None
    """For intervals: `SERIES`, the known columns and the wall-clock start, `time`, of each series' last row."""
    estimates: pl.DataFrame | None = None
    """`SERIES`, `TICK` and the targets: what models read for recent cells of which the export holds only a part."""

    @property
    def cells(self) -> pl.DataFrame:
        """All the cells at once."""
        return self.shards.whole()

    @property
    def first_tick(self) -> int:
        return self._tick_range[0]

    @property
    def last_tick(self) -> int:
        return self._tick_range[1]

    @cached_property
    def _tick_range(self) -> tuple[int, int]:
        """The oldest and the newest period that have a cell."""
        ends = self.shards.extremes(TICK)
        return min(ends, default=self.origin), max(ends, default=self.origin)

    def frames(self) -> Iterator[pl.DataFrame]:
        """The cells as a user reads them, a shard at a time: keys, attributes, `time` and values."""

        def readable(cells: pl.DataFrame) -> pl.DataFrame:
            values = cells.drop(SERIES, TICK, INTERVAL, FILLED, strict=False)
            return self.series[cells[SERIES]].with_columns(self.clock.labels(cells[TICK].to_numpy()), *values)

        return self.shards.map(readable)

    def to_frame(self) -> pl.DataFrame:
        return pl.concat(self.frames())

    def save(self, folder: Path) -> None:
        facts = {"clock": asdict(self.clock), "origin": self.origin, "compacted": bool(self.compacted)}
        write_manifest(folder / "grid.json", facts | {"notes": [asdict(note) for note in self.notes]})
        self.series.write_parquet(folder / "series.parquet")
        self.shards.save(folder)
        if self.compacted:
            self.compacted.save(folder)
        for name in _TABLES:
            if (table := getattr(self, name)) is None:
                (folder / f"{name}.parquet").unlink(missing_ok=True)
            else:
                table.write_parquet(folder / f"{name}.parquet")

    @classmethod
    def load(cls, folder: Path) -> "Grid":
        manifest = read_manifest(folder / "grid.json")
        return cls(
            series=pl.read_parquet(folder / "series.parquet"),
            shards=Shards.load(folder),
            clock=Clock(**manifest["clock"]),
            origin=manifest["origin"],
            notes=tuple(Note(**note) for note in manifest["notes"]),
            compacted=CompactedHistory.load(folder) if manifest["compacted"] else None,
            **{name: pl.read_parquet(path) for name in _TABLES if (path := folder / f"{name}.parquet").exists()},
        )


def value_columns(config: Config) -> tuple[str, ...]:
    return (*config.data.targets, *config.data.known_columns, *config.data.observed_columns)


def longest_reach(config: Config) -> int:
    """The most periods that one window forecasts.

    Count models look past the horizon: back to the start of the interval on display, and on to expiry.
    """
    return max(4 * config.horizon, 96) if config.data.counts else config.horizon
