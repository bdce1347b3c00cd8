"""The periods that `calendar.ignore` marks. The grid keeps their sales, so they move no origin and end no series."""

from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from shelfcast.config import Config
from shelfcast.config.calendar import IgnoreRule
from shelfcast.data.time.clock import Clock

from .grid import SERIES, TICK


@dataclass(frozen=True)
class Ignored:
    rule: IgnoreRule
    series: NDArray[np.bool_]
    first: int
    stop: int
    """The ticks of every period that its dates touch."""


def ignored_periods(series: pl.DataFrame, clock: Clock, config: Config) -> list[Ignored]:
    found = []
    for rule in config.calendar.ignore:
        applies = np.ones(series.height, dtype=bool)
        for column, values in rule.where.items():
            applies &= series[column].cast(pl.String).is_in(values).fill_null(False).to_numpy()
        found.append(Ignored(rule, applies, *clock.ticks_between(rule.from_, rule.to)))
    return found


def is_ignored(series: pl.DataFrame, clock: Clock, config: Config) -> pl.Expr:
    """For the cells of a grid."""
    marks = (
        pl.lit(pl.Series(each.series)).gather(pl.col(SERIES)) & pl.col(TICK).is_between(each.first, each.stop - 1)
        for each in ignored_periods(series, clock, config)
    )
    return pl.any_horizontal(pl.lit(False), *marks)
