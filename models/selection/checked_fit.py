"""What ships is checked against what was judged: a fit on the newest sales may run out of time, or diverge."""

import time
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from shelfcast.data.panel import Panel
from shelfcast.data.panel.windows import Windows
from shelfcast.errors import ConfigError
from shelfcast.evaluation.gate import wql_difference
from shelfcast.models.prediction.horizons import ForecastHorizons
from shelfcast.models.prediction.predictor import Predictor

from .final_fit import warm_start
from .scoring import Scorer
from .study import Study
from .trial import failure

_MOST_WINDOWS = 384
_TOLERANCE, _BEYOND_DOUBT = 0.05, 0.5
"""A WQL higher by the first is worse unless chance explains it, and by the second on however few rows."""
_MORE_TIME = "If it ran out of time, raise `train.time_limit`."


@dataclass(frozen=True)
class CheckedFit:
    predictor: Predictor
    problem: str | None = None
    """Why the fit on the newest sales was dropped, if it was."""


def final_fit(judged: Predictor, study: Study, deadline: float) -> CheckedFit:
    """The backtest's winner trained up to the newest sales or, if that makes it worse, as it was judged."""
    fit = checked_warm_start(judged, study, deadline)
    if not fit.problem:
        return fit
    kept = f"The backtest's own fit, on the sales before {judged.trained_until:%Y-%m-%d %H:%M}, is used in its place."
    # Its weights and calibration come from the backtest's periods, so no forecast of those is out of sample.
    seen = replace(judged, trained_until=study.panel.clock.start(study.panel.origin))
    return CheckedFit(seen, f"The final fit {fit.problem} {kept}")


def checked_warm_start(earlier: Predictor, study: Study, deadline: float) -> CheckedFit:
    """Having trained on the backtest's newest periods, a model must forecast them no worse than it did before.

    Only errors are compared, so it is free to forecast differently.
    """
    panel, windows, started = study.panel, study.folds[-1].test, time.time()
    windows = windows[np.sort(np.random.default_rng(0).permutation(len(windows))[:_MOST_WINDOWS])]
    try:
        before = _scored_rows(earlier, panel, windows)
        updated = warm_start(earlier, panel, deadline - (time.time() - started))
        after = _scored_rows(updated, panel, windows)
    except ConfigError:
        raise
    except Exception as error:
        return CheckedFit(earlier, f"{failure('The warm start', error).rstrip('.')}.")
    if worse := _why_worse(after, before, earlier):
        return CheckedFit(earlier, f"{worse} {_MORE_TIME}")
    if updated.is_barely_trained and not earlier.is_barely_trained:
        return CheckedFit(earlier, f"stopped before it had converged. {_MORE_TIME}")
    return CheckedFit(updated)


def _scored_rows(predictor: Predictor, panel: Panel, windows: Windows) -> pl.DataFrame:
    if not len(windows):
        return pl.DataFrame()
    horizons = ForecastHorizons(predictor.dataset(panel, np.unique(windows.series)), windows)
    scorer, prediction = Scorer(horizons), predictor.predict(horizons)
    return scorer.intervals(prediction) if panel.config.data.kind == "intervals" else scorer.periods(prediction)


def _why_worse(after: pl.DataFrame, before: pl.DataFrame, earlier: Predictor) -> str | None:
    """Where nothing was sold, there is no WQL to compare."""
    if before.is_empty() or not before["actual"].abs().sum():
        return None
    gap = wql_difference(after, before, earlier.preprocessor.levels, confidence=0.9, seed=0)
    if gap is None or gap.estimate <= (_TOLERANCE if gap.low > 0 else _BEYOND_DOUBT):
        return None
    return f"made the model worse: its WQL rose by {gap.estimate:.0%} on {gap.rows:,} rows of recent sales."
