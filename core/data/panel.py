"""The dense float32 table that every model reads."""

import hashlib
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import polars as pl
from numpy.typing import NDArray

from ..config import Config
from ..notes import Note
from ..stored import read_manifest, write_manifest
from .clock import Clock
from .timeline import Ints, Timeline

NEVER = np.iinfo(np.int32).max
"""The `end_tick` of a series that does not expire."""
SPARE_PERIODS = 128
"""Open periods that the timeline holds past the longest window, for runs of consecutive origins."""
_ARRAYS = ("schedule", "first_slot", "offsets", "end_tick", "live", "values", "starts_interval")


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
    """[row, column]; NaN where unknown. Text columns hold positions in `labels`."""
    labels: dict[str, list[str]]
    starts_interval: NDArray[np.bool_]
    """By row: it is the first of the rows that share one recorded total. Always true for periods."""
    notes: tuple[Note, ...] = ()

    @property
    def columns(self) -> tuple[str, ...]:
        return value_columns(self.config)

    @property
    def clock(self) -> Clock:
        return self.timeline.clock

    def column(self, name: str) -> NDArray[np.float32]:
        return self.values[:, self.columns.index(name)]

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

    @cached_property
    def has_sales(self) -> NDArray[np.bool_]:
        """By row: some target is known."""
        return np.asarray(~np.isnan(self.values[:, : len(self.config.data.targets)]).all(axis=1))

    def sum_by_series(self, by_row: NDArray[np.generic]) -> NDArray[np.float64]:
        sums = np.zeros(self.series.height)
        if (filled := np.diff(self.offsets) > 0).any():
            sums[filled] = np.add.reduceat(by_row, self.offsets[:-1][filled], dtype=np.float64)
        return sums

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
        for array in (self.first_slot, self.offsets, self.values):
            digest.update(np.ascontiguousarray(array).data)
        return digest.hexdigest()[:16]

    def save(self, folder: Path) -> None:
        manifest = {
            "clock": asdict(self.clock),
            "first_tick": self.timeline.first_tick,
            "origin": self.origin,
            "labels": self.labels,
            "notes": [asdict(note) for note in self.notes],
        }
        write_manifest(folder / "panel.json", manifest)
        self.series.write_parquet(folder / "series.parquet")
        np.save(folder / "is_open.npy", self.timeline.is_open, allow_pickle=False)
        for name in _ARRAYS:
            np.save(folder / f"{name}.npy", getattr(self, name), allow_pickle=False)

    @classmethod
    def load(cls, folder: Path, config: Config) -> "Panel":
        """Open a panel that was built with `config`. Its arrays are memory-mapped."""
        manifest = read_manifest(folder / "panel.json")
        return cls(
            config=config,
            series=pl.read_parquet(folder / "series.parquet"),
            timeline=Timeline(Clock(**manifest["clock"]), manifest["first_tick"], np.load(folder / "is_open.npy")),
            origin=manifest["origin"],
            labels=manifest["labels"],
            notes=tuple(Note(**note) for note in manifest["notes"]),
            **{name: np.asarray(np.load(folder / f"{name}.npy", mmap_mode="r")) for name in _ARRAYS},
        )


def value_columns(config: Config) -> tuple[str, ...]:
    return (*config.data.targets, *config.data.known_columns, *config.data.observed_columns)


def longest_reach(config: Config) -> int:
    """The most periods that one window forecasts.

    Count models look past the horizon: back to the start of the interval on display, and on to expiry.
    """
    return max(4 * config.horizon, 96) if config.data.counts else config.horizon
