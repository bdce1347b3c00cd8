"""Finding the trial_record's series and times in a panel."""

from dataclasses import replace

import numpy as np
import polars as pl

from shelfcast.bounded import ranges
from shelfcast.data.panel import Panel
from shelfcast.data.time.timeline import Ints


def identities(panel: Panel) -> pl.DataFrame:
    """Each series of the panel: its keys in the struct `series`, and its `number`."""
    return panel.series.select(series=pl.struct(panel.config.data.keys), number=pl.int_range(pl.len()))


def ticks_of(times: pl.Series, panel: Panel) -> Ints:
    """The periods that hold some wall-clock times."""
    return times.to_frame("time").select(replace(panel.clock, timezone=None).tick(pl.col("time")))["time"].to_numpy()


def slots_between(panel: Panel, series: Ints, first: Ints, stop: Ints) -> tuple[Ints, Ints, Ints]:
    """For each slot from `first` to `stop`: its series' place in `series`, the slot, and its row, or else row 0."""
    lengths = np.maximum(stop - first, 0)
    place, slots = np.repeat(np.arange(len(series)), lengths), ranges(first, lengths)
    owner = series[place]
    age = slots - panel.first_slot[owner]
    return place, slots, np.where((age >= 0) & (age < np.diff(panel.offsets)[owner]), panel.offsets[owner] + age, 0)
