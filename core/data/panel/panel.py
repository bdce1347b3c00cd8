"""The dense float32 table that every model reads."""

import hashlib
import zlib
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from pathlib import Path

import numpy as np
import polars as pl
from numpy.typing import NDArray

from shelfcast.bounded import cuts, ranges, rows_at_once
from shelfcast.config import Config
from shelfcast.data.grid import NEVER, SERIES, TICK, value_columns
from shelfcast.data.grid.lifetime import Status
from shelfcast.data.grid.trading_days import TradingDays
from shelfcast.data.large.compacted import CompactedHistory
from shelfcast.data.large.memory_map import let_go
from shelfcast.data.time.clock import Clock
from shelfcast.data.time.timeline import Ints, Timeline
from shelfcast.notes import Note
from shelfcast.stored import read_manifest, write_manifest

SPARE_PERIODS = 128
"""Open periods that the timeline holds past the longest window, for runs of consecutive origins."""
_PIECES_IN_A_PART, _BLOCKS_IN_A_PIECE = 3, 32
_ROWS_IN_A_CHECKSUM = 1 << 16
_ARRAYS = ("schedule", "first_slot", "offsets", "end_tick", "live", "values", "starts_interval")
_LATER_ARRAYS = ("status", "last_seen", "season_start")
"""Earlier releases stored none of these."""


@dataclass(frozen=True)
class Block:
    """Some rows of some series."""

    series: Ints
    firsts: Ints
    """Where each series begins among the block's rows."""
    rows: Ints
    columns: NDArray[np.float32]
    """[column, row]."""

    def sums(self, by_row: NDArray[np.generic]) -> NDArray[np.float64]:
        """For each series."""
        return np.add.reduceat(by_row.astype(np.float64), self.firsts)

    def has_sales(self, config: Config) -> NDArray[np.bool_]:
        """By row: some target is known."""
        return np.asarray(~np.isnan(self.columns[: len(config.data.targets)]).all(axis=0))


@dataclass(frozen=True)
class Panel:
    """Each series' open periods as consecutive rows, history first and then the plan.

    Series lie end to end, so short-lived ones cost only their own length. Row 0 belongs to no series and is all
    NaN: padding a window means pointing at it.
    """

    config: Config
    series: pl.DataFrame
    """Keys and attributes, as text."""
    timeline: Timeline
    origin: int
    """The tick of the first period to forecast."""
    schedule: Ints
    first_slot: Ints
    offsets: Ints
    """Series `s` has rows `offsets[s]` to `offsets[s + 1]`."""
    end_tick: Ints
    """The first tick after a series has expired."""
    live: NDArray[np.bool_]
    """The series to forecast."""
    values: NDArray[np.float32]
    """[row, column]; NaN where unknown. Text columns hold positions in `labels`. A large one is mapped from a file."""
    labels: dict[str, list[str]]
    starts_interval: NDArray[np.bool_]
    """By row: it is the first of the rows that share one recorded total. Always true for periods."""
    status: Ints
    """By series: its `Status` when the panel was built."""
    last_seen: Ints
    """By series: the last tick that had an input row, or `-NEVER`."""
    season_start: Ints
    """By series: it is out of season from the origin until this tick, and its rows do not show that."""
    notes: tuple[Note, ...] = ()
    compacted: CompactedHistory | None = None
    """What stands for older rows, where the panel holds only recent ones."""
    trading_days: TradingDays | None = None
    """For periods of a day or less."""
    new_labels: dict[str, list[str]] = field(default_factory=dict)
    """Those of `labels` that only the plan has."""
    ignored_sales: pl.DataFrame | None = None
    """With a stock, which they still drew on: `SERIES`, `TICK` and the targets that `calendar.ignore` made unknown."""

    @property
    def columns(self) -> tuple[str, ...]:
        return value_columns(self.config)

    @property
    def clock(self) -> Clock:
        return self.timeline.clock

    def column(self, name: str) -> NDArray[np.float32]:
        return self.values[:, self.columns.index(name)]

    def as_recorded(self, name: str, rows: Ints | None = None) -> NDArray[np.float32]:
        """A column, or some rows of it, with the `ignored_sales` put back. It is for accounts, not for learning."""
        values = self.column(name) if rows is None else self.column(name)[rows]
        if self.ignored_sales is None or name not in self.config.data.targets:
            return values
        held = self.ignored_sales.filter(np.diff(self.offsets)[self.ignored_sales[SERIES].to_numpy()] > 0)
        ignored, values = self.row_from(held[SERIES].to_numpy(), held[TICK].to_numpy()), values.copy()
        rows = np.arange(len(values)) if rows is None else rows
        found = np.isin(rows, ignored)
        values[found] = held[name].to_numpy()[ignored.searchsorted(rows[found])]
        return values

    def row_from(self, series: Ints, tick: Ints | int) -> Ints:
        """The row of each series at or after a tick, kept between its first row and one past its last."""
        row = self.timeline.slot_from(self.schedule[series], tick) - self.first_slot[series] + self.offsets[series]
        return np.clip(row, self.offsets[series], self.offsets[series + 1])

    def series_of(self, row: Ints) -> Ints:
        return np.searchsorted(self.offsets, row, side="right") - 1

    @cached_property
    def first_rows(self) -> Ints:
        """The first row of each series that has any."""
        return self.offsets[:-1][np.diff(self.offsets) > 0]

    def tick_of(self, series: Ints, row: Ints) -> Ints:
        return self.timeline.ticks[row - self.offsets[series] + self.first_slot[series]]

    @property
    def is_large(self) -> bool:
        """Whether it is too large to copy, or to read all at once."""
        return len(self.values) > _PIECES_IN_A_PART * rows_at_once()

    def in_parts(self, series: Ints) -> list[Ints]:
        """Some series, in lists whose rows can be held at once."""
        edges = cuts(np.diff(self.offsets)[series], _PIECES_IN_A_PART * rows_at_once())
        return np.split(series, edges[1:-1])

    def blocks(self, start: Ints, stop: Ints) -> Iterator["Block"]:
        """The rows from `start` to `stop` of each series, in blocks that fit in the processor's cache."""
        series = np.flatnonzero(stop > start)
        lengths = (stop - start)[series]
        for first, after in pairwise(cuts(lengths, max(1, rows_at_once() // _BLOCKS_IN_A_PIECE))):
            if after > first:
                rows = ranges(start[series[first:after]], own := lengths[first:after])
                yield Block(series[first:after], np.cumsum(own) - own, rows, self.values.take(rows, axis=0).T.copy())
                let_go(self.values)

    def only(self, series: Ints) -> "Panel":
        """A copy in memory, in which all other series keep their numbers, but have no rows and are not live."""
        chosen = np.zeros(self.series.height, dtype=bool)
        chosen[series] = True
        lengths = np.diff(self.offsets) * chosen
        offsets = np.cumsum(np.append(1, lengths))
        values, starts_interval = np.empty((offsets[-1], len(self.columns)), np.float32), np.ones(offsets[-1], bool)
        values[0] = np.nan
        for first, stop in pairwise(cuts(np.diff(self.offsets), rows_at_once())):
            if offsets[stop] > offsets[first]:
                whole = chosen[first:stop].all()
                rows = (
                    slice(*self.offsets[[first, stop]])
                    if whole
                    else ranges(self.offsets[first:stop], lengths[first:stop])
                )
                values[offsets[first] : offsets[stop]] = self.values[rows]
                starts_interval[offsets[first] : offsets[stop]] = self.starts_interval[rows]
                let_go(self.values)
        return replace(self, offsets=offsets, live=self.live & chosen, values=values, starts_interval=starts_interval)

    def count_sales(self, start: Ints, stop: Ints) -> Ints:
        """For each series: in how many of its rows from `start` to `stop` some target is known."""
        counts = np.zeros(self.series.height, dtype=np.int64)
        for block in self.blocks(start, stop):
            counts[block.series] = block.sums(block.has_sales(self.config))
        return counts

    @cached_property
    def everyone(self) -> Ints:
        return np.arange(self.series.height)

    @cached_property
    def interval_starts(self) -> Ints:
        """The first row of each interval, then the number of rows."""
        return np.append(np.flatnonzero(self.starts_interval), len(self.values))

    def interval_around(self, row: Ints) -> tuple[Ints, Ints]:
        """The first row, and one past the last, of the interval that holds a row."""
        if self.config.data.kind != "intervals":
            return row, row + 1
        after = np.searchsorted(self.interval_starts, row, side="right")
        return self.interval_starts[after - 1], self.interval_starts[np.minimum(after, len(self.interval_starts) - 1)]

    @cached_property
    def fingerprint(self) -> str:
        """Changes whenever the series, their periods or their values do."""
        digest = hashlib.sha256(f"{self.series.write_csv()}{self.labels}{self.origin}".encode())
        digest.update(self.first_slot.tobytes() + self.offsets.tobytes())
        for start in range(0, len(self.values), _ROWS_IN_A_CHECKSUM):
            rows = np.ascontiguousarray(self.values[start : start + _ROWS_IN_A_CHECKSUM])
            digest.update(zlib.crc32(rows.data).to_bytes(4))
            let_go(self.values)
        return digest.hexdigest()[:16]

    def save(self, folder: Path) -> None:
        manifest = {
            "clock": asdict(self.clock),
            "first_tick": self.timeline.first_tick,
            "origin": self.origin,
            "labels": self.labels,
            "new_labels": self.new_labels,
            "notes": [asdict(note) for note in self.notes],
            "compacted": bool(self.compacted),
        }
        write_manifest(folder / "panel.json", manifest)
        self.series.write_parquet(folder / "series.parquet")
        np.save(folder / "is_open.npy", self.timeline.is_open, allow_pickle=False)
        if self.compacted:
            self.compacted.save(folder)
        if self.trading_days:
            self.trading_days.save(folder)
        if self.ignored_sales is not None:
            self.ignored_sales.write_parquet(folder / "ignored.parquet")
        for name in (*_ARRAYS, *_LATER_ARRAYS):
            np.save(folder / f"{name}.npy", getattr(self, name), allow_pickle=False)

    @classmethod
    def load(cls, folder: Path, config: Config) -> "Panel":
        """Open a panel that was built with `config`. Its arrays are memory-mapped."""
        manifest = read_manifest(folder / "panel.json")
        names = (*_ARRAYS, *(name for name in _LATER_ARRAYS if (folder / f"{name}.npy").exists()))
        arrays = {name: np.asarray(np.load(folder / f"{name}.npy", mmap_mode="r")) for name in names}
        status, never = np.where(arrays["live"], Status.LIVE, Status.DISCONTINUED), np.full(len(arrays["live"]), -NEVER)
        return cls(
            config=config,
            series=pl.read_parquet(folder / "series.parquet"),
            timeline=Timeline(Clock(**manifest["clock"]), manifest["first_tick"], np.load(folder / "is_open.npy")),
            origin=manifest["origin"],
            labels=manifest["labels"],
            notes=tuple(Note(**note) for note in manifest["notes"]),
            compacted=CompactedHistory.load(folder) if manifest["compacted"] else None,
            trading_days=TradingDays.load(folder),
            new_labels=manifest.get("new_labels", {}),
            ignored_sales=pl.read_parquet(path, glob=False) if (path := folder / "ignored.parquet").exists() else None,
            **{"status": status, "last_seen": never, "season_start": never} | arrays,
        )
