"""The simulator's clock. Each series has its own slots: the open half-hours of its last two days."""

from datetime import date, datetime, time

import numpy as np
import polars as pl
from numpy.typing import NDArray

from shelfcast.data.time.timeline import Ints

Floats = NDArray[np.float64]
Bools = NDArray[np.bool_]

OPENS_HOUR = 7
SLOTS_A_DAY = 30
SLOTS = 2 * SLOTS_A_DAY
"""The open half-hours of the day before a series' expiry date, and of that date."""
LAST_DAY = date(2026, 11, 1)
EXPORT = datetime.combine(LAST_DAY, time(10))
"""When the records are first exported."""
HOURS = OPENS_HOUR + (np.arange(SLOTS) % SLOTS_A_DAY + 0.5) / 2
"""[SLOTS]: the time of day in the middle of each."""


def slot_at(expiry: pl.Series, moments: datetime | pl.Series) -> Ints:
    """The slot that holds a moment, or the next one if the store is closed. It may lie outside a series' own."""
    when = np.asarray(moments, dtype="datetime64[m]")
    days, minutes = np.divmod((when - expiry.to_numpy().astype("datetime64[m]")).astype(np.int64), 24 * 60)
    slots: Ints = (days + 1) * SLOTS_A_DAY + np.clip((minutes - 60 * OPENS_HOUR) // 30, 0, SLOTS_A_DAY)
    return slots


def start_of(expiry: pl.Series, slots: Ints) -> NDArray[np.datetime64]:
    minutes = (slots // SLOTS_A_DAY - 1) * 24 * 60 + 60 * OPENS_HOUR + slots % SLOTS_A_DAY * 30
    return expiry.to_numpy().astype("datetime64[m]") + minutes


def before(slots: Ints) -> Bools:
    """[N, SLOTS]: the slots before each series' given one."""
    return np.arange(SLOTS) < slots[:, None]
