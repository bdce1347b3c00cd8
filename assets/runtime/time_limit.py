"""The time limit covers the whole run, so training must leave time for what follows it."""

import time
from typing import TYPE_CHECKING

from shelfcast.data.panel import Panel
from shelfcast.pricing.elasticity import SERIES_FOR_ELASTICITY

from .run import Run

if TYPE_CHECKING:
    from shelfcast.models.prediction.predictor import Predictor
    from shelfcast.models.selection.study import Study

_CLOSING_SECONDS = 6.0
"""Registering, checking, plotting, the report and the Data Docs, on the smallest data."""
_SECONDS_PER_FORECAST_ROW, _SECONDS_PER_PRICE_PLAN = 3e-6, 8e-3
_SECONDS_PER_PANEL_ROW = 7.5e-7
"""To prepare the panel for the model's passes, to profile the sales and to keep their recent part."""
_MOST_SLOWDOWN = 2.0
_FEWEST_SERIES_TIMED, _SHARE_TIMED = 128, 0.025


def deadline(run: Run, data: Panel, seconds_per_series: float = 1e-3) -> float:
    """When training must end. Until there is a model to time, one pass of it over a series is a guess."""
    config = run.config
    live, markdowns = int(data.live.sum()), bool(config.data.stock)
    passes = live * (1 + markdowns) + min(live, SERIES_FOR_ELASTICITY) * bool(config.data.prices)
    work = _CLOSING_SECONDS + _SECONDS_PER_PANEL_ROW * len(data.values)
    work += live * _SECONDS_PER_FORECAST_ROW * config.horizon * len(config.data.targets)
    work += live * _SECONDS_PER_PRICE_PLAN * markdowns
    return run.started + config.train.time_limit - work * _slowdown(run) - passes * seconds_per_series


def _slowdown(run: Run) -> float:
    """How much longer the run has taken than it has had a core for. A busy machine will be slow to finish too."""
    if run.distributed:
        return 1.0
    return min(max((time.time() - run.started) / time.thread_time(), 1.0), _MOST_SLOWDOWN)


def seconds_per_series(fit: "Predictor", study: "Study") -> float:
    """Time a backtest fit on this machine, on a few of its own windows."""
    from shelfcast.models.prediction.horizons import ForecastHorizons

    tested = study.horizons_by_fold[-1]
    count = max(_FEWEST_SERIES_TIMED, round(_SHARE_TIMED * study.panel.live.sum()))
    sample, started = tested.origins[-count:], time.time()
    if not len(sample):
        return 0.0
    fit.predict(ForecastHorizons(tested.dataset, sample))
    return (time.time() - started) / len(sample)
