"""The martingale diagnostic for any family: how much its forecasts of a period jitter as that period nears."""

import numpy as np
import polars as pl

from shelfcast.data.panel import Panel
from shelfcast.data.panel.windows import Windows
from shelfcast.evaluation.volatility import excess_volatility
from shelfcast.models.prediction.horizons import ForecastHorizons

from .scoring import Scorer
from .study import Study
from .trial import Trial

_SERIES, _ORIGINS, _LONGEST_LEAD = 32, 16, 8


def forecast_volatility(study: Study, trial: Trial, series: int = _SERIES) -> pl.DataFrame:
    """`excess_volatility` of the first fold's fit, on a seeded sample of series that is the same for every family.

    It is empty for a trial with a problem, where no period is forecast twice, and for intervals, whose sales in a
    single period are not known.
    """
    config, dataset = study.panel.config, study.horizons_by_fold[0].dataset
    origins = _consecutive_origins(study.panel, study.folds[0].test, series)
    if trial.problem or config.horizon < 2 or config.data.kind == "intervals" or not len(origins):
        return excess_volatility(pl.DataFrame(), levels=())
    horizons = ForecastHorizons(dataset, origins)
    rows = Scorer(horizons).periods(horizons.predict(trial.models[0]))
    return excess_volatility(
        rows.filter(pl.col("lead") <= _LONGEST_LEAD), dataset.preprocessor.levels, seed=config.train.seed
    )


def _consecutive_origins(panel: Panel, test: Windows, count: int) -> Windows:
    """Origins one open period apart, from each sampled series' first backtest origin to the end of its sales."""
    series, first = np.unique(test.series, return_index=True)
    chosen = np.sort(np.random.default_rng(panel.config.train.seed).permutation(len(series))[:count])
    series = series[chosen]
    rows = panel.row_from(series, test.tick[first[chosen]])[:, None] + np.arange(_ORIGINS)
    owner, step = np.nonzero(rows < panel.row_from(series, panel.origin)[:, None])
    return Windows(series[owner], panel.tick_of(series[owner], rows[owner, step]))
