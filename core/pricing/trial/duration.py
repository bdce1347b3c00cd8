"""How much longer a trial needs. It goes by the noise and never by the difference, so stopping on it biases nothing."""

import math
from datetime import timedelta

import polars as pl
from scipy.special import ndtri

from shelfcast.config.pricing import TrialConfig

from .arms import CONTROL, OPTIMISED, chance_of
from .comparison import CONFIDENCE, Difference

POWER = 0.8
_RECENT = timedelta(days=14)


def series_needed(value: Difference, gain: float, counted: pl.DataFrame, trial: TrialConfig) -> int | None:
    """How many more, at today's shares, to find a `gain` for each series with `POWER`. None if no number would do."""
    allowed = (gain / (ndtri((1 + CONFIDENCE) / 2) + ndtri(POWER))) ** 2 - value.filling_error**2
    if value.sampling_error**2 <= allowed:
        return 0
    if allowed <= 0 or not trial.control_share:
        return None
    count, spread = counted.height, 1 / chance_of(CONTROL) + 1 / chance_of(OPTIMISED)
    today = counted.head(1).with_columns(control_share=trial.control_share, varied_share=trial.varied_share)
    so_far = (count * value.sampling_error) ** 2
    each = so_far / counted.select(spread.sum()).item() * today.select(spread).item()
    # The total at which (so_far + each x (total - count)) / total^2 has fallen to what is allowed.
    total = (each + math.sqrt(each**2 + 4 * allowed * (so_far - each * count))) / (2 * allowed)
    return math.ceil(total - count)


def days_needed(series: int, counted: pl.DataFrame) -> int:
    """At the rate at which the trial's series have lately expired."""
    expiry = pl.col("expiry")
    recent = counted.filter(expiry > expiry.max() - _RECENT)
    days: int = recent.select((expiry.max() - expiry.min()).dt.total_days() + 1).item()
    return math.ceil(series * days / recent.height)
