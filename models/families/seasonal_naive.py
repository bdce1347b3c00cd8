"""The baseline that every model must beat: the last value one season back."""

from pathlib import Path
from typing import Self

import numpy as np

from shelfcast.config import Config
from shelfcast.data.large.compacted import Reach
from shelfcast.data.panel.windows import Windows
from shelfcast.data.time.timeline import Ints
from shelfcast.models.inputs.dataset import WindowDataset
from shelfcast.models.inputs.history import Cursor, Floats
from shelfcast.models.inputs.preprocessor import Preprocessor
from shelfcast.models.layers.prediction import Prediction
from shelfcast.models.training.model import FitJob, Model

_SEASONS_SEARCHED = 4
_SEASONS_OF_ERRORS, _FEWEST_ERRORS = 4, 26
_AT_ONCE = 2048


class SeasonalNaive(Model):
    """Repeats the same time last week, or the last value on weekly data, with normal errors. It ignores price.

    Interval totals have no value for one period, so there it repeats the series' recent rate.
    """

    sees_ordinary_sales = False
    update_cost = 0.0

    def fit(self, job: FitJob, earlier: Self | None = None) -> None:
        """There is nothing to learn."""

    def save(self, folder: Path) -> None:
        """There is nothing to keep."""

    def restore(self, folder: Path) -> None:
        """There is nothing to load."""

    def predict(self, dataset: WindowDataset, windows: Windows) -> Prediction:
        return Prediction.concat([self._predict(dataset, part) for part in windows.batches(_AT_ONCE)])

    def reach(self, config: Config, preprocessor: Preprocessor) -> Reach:
        lag = naive_lag(config)
        return Reach(max(max(_SEASONS_OF_ERRORS, _SEASONS_SEARCHED) * lag, _FEWEST_ERRORS) + lag, 0)

    def _predict(self, dataset: WindowDataset, windows: Windows) -> Prediction:
        history, lag = dataset.history, naive_lag(dataset.config)
        at = history.locate(windows)
        ticks, scale = dataset.ticks(at), history.scale(at)[:, None]
        seasons_back = (ticks - ticks[:, :1]) // lag + 1
        centre = np.broadcast_to(scale, (*ticks.shape, scale.shape[-1]))
        if dataset.config.data.kind != "intervals":
            for further in reversed(range(_SEASONS_SEARCHED)):
                earlier = dataset.seasonal.sales(at, ticks - (seasons_back + further) * lag)
                centre = np.where(np.isnan(earlier), centre, earlier)
        spread = np.sqrt(naive_errors(dataset, at)[1])[:, None]
        spread = np.where(np.isnan(spread), scale, spread) * np.sqrt(seasons_back)[..., None]
        return Prediction.normal(centre, spread, dataset.levels, dataset.price_features)


def naive_lag(config: Config) -> int:
    """The season, in ticks: a week where periods divide one, a year of months or quarters, or else one period."""
    period = config.period
    if config.data.expires and period.sub_daily:
        return 1
    return period.per_year if period.months else max(period.cycles, default=1)


def naive_errors(dataset: WindowDataset, at: Cursor) -> tuple[Floats, Floats]:
    """[B, C]: the mean absolute and squared error of this forecast over the last few seasons; NaN if unknown."""
    lag = naive_lag(dataset.config)
    periods = np.arange(-max(_SEASONS_OF_ERRORS * lag, _FEWEST_ERRORS), 0)
    ticks: Ints = dataset.ticks(at)[:, :1] + periods
    errors = dataset.seasonal.sales(at, ticks) - dataset.seasonal.sales(at, ticks - lag)
    count = (~np.isnan(errors)).sum(axis=1, dtype=np.float32)
    count[count == 0] = np.nan
    return np.nansum(np.abs(errors), axis=1) / count, np.nansum(errors**2, axis=1) / count
