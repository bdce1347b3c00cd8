"""The martingale diagnostic for any family: how much its forecasts of a period jitter as that period nears."""

import numpy as np
import polars as pl

from shelfcast.data.panel import Panel
from shelfcast.data.panel.windows import Windows
from shelfcast.evaluation.volatility import excess_volatility
from shelfcast.models.layers.prediction import Prediction
from shelfcast.models.prediction.horizons import ForecastHorizons

from .scoring import Scorer
from .study import Study
from .trial import Trial

_SERIES, _ORIGINS, _LONGEST_LEAD = 32, 16, 8


def forecast_volatility(study: Study, trial: Trial, series: int = _SERIES) -> pl.DataFrame:
    """`volatility_of` the first fold's fit. It is empty for a trial with a problem."""
    horizons = None if trial.problem else consecutive_horizons(study, series)
    return volatility_of(horizons, horizons.predict(trial.models[0]) if horizons else None)


def consecutive_horizons(study: Study, series: int = _SERIES) -> ForecastHorizons | None:
    """Forecasts in a row for the first fold's fit to make, of a seeded sample of series, the same for every family.

    There are none where no period is forecast twice, nor for intervals, whose sales in a single period are not known.
    """
    config, origins = study.panel.config, _consecutive_origins(study.panel, study.folds[0].test, series)
    if config.horizon < 2 or config.data.kind == "intervals" or not len(origins):
        return None
    return ForecastHorizons(study.horizons_by_fold[0].dataset, origins)


def volatility_of(horizons: ForecastHorizons | None, prediction: Prediction | None) -> pl.DataFrame:
    """`excess_volatility` of a prediction for `consecutive_horizons`; empty without one."""
    if horizons is None or prediction is None:
        return excess_volatility(pl.DataFrame(), levels=())
    rows, dataset = Scorer(horizons).periods(prediction), horizons.dataset
    return excess_volatility(
        rows.filter(pl.col("lead") <= _LONGEST_LEAD), dataset.preprocessor.levels, seed=dataset.config.train.seed
    )


def _consecutive_origins(panel: Panel, test: Windows, count: int) -> Windows:
    """Origins one open period apart, from each sampled series' first backtest origin to the end of its sales."""
    series, first = np.unique(test.series, return_index=True)
    chosen = np.sort(np.random.default_rng(panel.config.train.seed).permutation(len(series))[:count])
    series = series[chosen]
    rows = panel.row_from(series, test.tick[first[chosen]])[:, None] + np.arange(_ORIGINS)
    owner, step = np.nonzero(rows < panel.row_from(series, panel.origin)[:, None])
    return Windows(series[owner], panel.tick_of(series[owner], rows[owner, step]))
