"""The baseline that every model must beat: the last value one season back."""

from pathlib import Path
from typing import Self

import numpy as np

from shelfcast.config import Config
from shelfcast.data.settled import Reach
from shelfcast.data.timeline import Ints
from shelfcast.data.windows import Windows

from .encoder import Encoder
from .history import Cursor, Floats
from .model import Job, Model
from .outlook import Outlook
from .source import Source

_SEASONS_SEARCHED = 4
_SEASONS_OF_ERRORS, _FEWEST_ERRORS = 4, 26
_AT_ONCE = 2048


class SeasonalNaive(Model):
    """Repeats the same time last week, or the last value on weekly data, with normal errors. It ignores price.

    Interval totals have no value for one period, so there it repeats the series' recent rate.
    """

    update_cost = 0.0

    def fit(self, job: Job, earlier: Self | None = None) -> None:
        """There is nothing to learn."""

    def save(self, folder: Path) -> None:
        """There is nothing to keep."""

    def restore(self, folder: Path) -> None:
        """There is nothing to load."""

    def outlook(self, source: Source, windows: Windows) -> Outlook:
        return Outlook.concat([self._outlook(source, part) for part in windows.batches(_AT_ONCE)])

    def reach(self, config: Config, encoder: Encoder) -> Reach:
        lag = naive_lag(config)
        return Reach(max(max(_SEASONS_OF_ERRORS, _SEASONS_SEARCHED) * lag, _FEWEST_ERRORS) + lag, 0)

    def _outlook(self, source: Source, windows: Windows) -> Outlook:
        history, lag = source.history, naive_lag(source.config)
        at = history.locate(windows)
        ticks, scale = source.ticks(at), history.scale(at)[:, None]
        seasons_back = (ticks - ticks[:, :1]) // lag + 1
        centre = np.broadcast_to(scale, (*ticks.shape, scale.shape[-1]))
        if source.config.data.kind != "intervals":
            for further in reversed(range(_SEASONS_SEARCHED)):
                earlier = source.seasonal.sales(at, ticks - (seasons_back + further) * lag)
                centre = np.where(np.isnan(earlier), centre, earlier)
        spread = np.sqrt(naive_errors(source, at)[1])[:, None]
        spread = np.where(np.isnan(spread), scale, spread) * np.sqrt(seasons_back)[..., None]
        return Outlook.normal(centre, spread, source.levels, source.head)


def naive_lag(config: Config) -> int:
    """The season, in ticks: a week where periods divide one, a year of months, and otherwise one period."""
    period = config.period
    if config.data.expires and period.sub_daily:
        return 1
    return period.per_year if period.monthly else max(period.cycles, default=1)


def naive_errors(source: Source, at: Cursor) -> tuple[Floats, Floats]:
    """[B, C]: the mean absolute and squared error of this forecast over the last few seasons; NaN if unknown."""
    lag = naive_lag(source.config)
    periods = np.arange(-max(_SEASONS_OF_ERRORS * lag, _FEWEST_ERRORS), 0)
    ticks: Ints = source.ticks(at)[:, :1] + periods
    errors = source.seasonal.sales(at, ticks) - source.seasonal.sales(at, ticks - lag)
    count = (~np.isnan(errors)).sum(axis=1, dtype=np.float32)
    count[count == 0] = np.nan
    return np.nansum(np.abs(errors), axis=1) / count, np.nansum(errors**2, axis=1) / count
