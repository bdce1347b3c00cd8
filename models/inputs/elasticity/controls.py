"""What else moves sales, as columns [series, period] of about unit size."""

import numpy as np
from numpy.typing import NDArray

from shelfcast.data.panel import Panel
from shelfcast.data.time.calendar import INDICATORS, calendar_features

from .sample import Array, Sample

_DECAYS = np.array([0.0, 0.6, 0.87, 0.96])
_MOST_LABELS = 8


def known_controls(sample: Sample, panel: Panel) -> list[Array]:
    columns = []
    for name, values in sample.known.items():
        seen = values[sample.used & ~np.isnan(values)]
        if not len(seen) or seen.min() == seen.max():
            continue
        if name in panel.labels:
            columns += [1.0 * (values == code) for code in np.argsort(-np.bincount(seen.astype(int)))[:_MOST_LABELS]]
        elif np.isin(seen, (0, 1)).all():
            columns.append(np.nan_to_num(values))
        else:
            columns.append(
                _standardised(np.log(np.where(sample.used, values, 1)) if seen.min() > 0 else values, sample)
            )
    return columns


def calendar_controls(sample: Sample, panel: Panel) -> list[Array]:
    """For where periods have no levels of their own."""
    ticks = np.arange(sample.ticks[0], sample.ticks[-1] + 1)
    features = calendar_features(panel.clock, panel.config.calendar, ticks)
    wanted = (values for name, values in features.items() if name.startswith((*INDICATORS, "time_of_year")))
    return [column[sample.ticks - ticks[0]] for values in wanted for column in values.T if np.ptp(column)]


def recent_controls(sample: Sample, expected: Array) -> list[Array]:
    """How sales have lately run against those expected, and the recent discounts, over several lengths of time.

    A discount that answers weak sales is then compared with other periods that followed weak sales. A level for each
    month would not do: it takes the recovery from a run of bad luck for the discount's work.
    """
    past = np.stack([sample.sales, expected, sample.depth * sample.used]).transpose(2, 0, 1)
    sums = np.zeros((len(past), len(_DECAYS), *past.shape[1:]))
    for now in range(1, len(past)):
        sums[now] = _DECAYS[:, None, None] * sums[now - 1] + past[now - 1]
    sold, due, depth = sums.transpose(2, 1, 3, 0)
    prior = 0.1 * sample.level + 2 * np.quantile(sample.sales[sample.sales > 0], 0.02)
    return [*(2 * np.log((sold + prior) / (due + prior))), *(4 * depth * (1 - _DECAYS[:, None, None]))]


def _standardised(values: NDArray[np.floating], sample: Sample) -> Array:
    """Against each series' own mean."""
    known = sample.used & ~np.isnan(values)
    values = np.where(known, values, 0).astype(float)
    centred = known * (values - values.sum(axis=1, keepdims=True) / known.sum(axis=1, keepdims=True).clip(min=1))
    return np.asarray(centred / (2 * centred[known].std() + 1e-4 * np.abs(values).max())).clip(-5, 5)
