"""Classical decomposition of many series at once, with unknown periods, and with the season shrunk by its noise."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Values = NDArray[np.float64]

_FEWEST_CYCLES = 1.5
_BANDS = (1, 3, 7, 14)
"""The first harmonic of each band that is shrunk as one."""
_LEAST_SIZE = 0.1
"""As a share of the series' mean."""


@dataclass(frozen=True)
class Season:
    """Sales are level x `factor` + `shift`. Both are [phase, series], and phase 0 is the origin's."""

    factor: Values
    shift: Values
    parameters: Values
    """[series]: how many it has in effect, after shrinkage."""

    @classmethod
    def none(cls, length: int, series: int) -> "Season":
        return cls(np.ones((length, series)), np.zeros((length, series)), np.zeros(series))


def decompose(past: Values, length: int) -> tuple[Values, list[Season]]:
    """The size of sales in each period, and no, an additive and a multiplicative season.

    `past` is [whole cycles x length, series], NaN where unknown, and each series has a mean near 1.
    """
    plain, time = Season.none(length, past.shape[1]), np.arange(len(past))[:, None]
    slope = known_mean(past[length:] - past[:-length]) / length
    line = slope * time + known_mean(past - slope * time)
    rest = (past - line).reshape(-1, length, past.shape[1])
    repeats = (~np.isnan(past)).sum(axis=0) >= _FEWEST_CYCLES * (~np.isnan(rest)).any(axis=0).sum(axis=0)
    trend = line + _moving_average((rest - known_mean(rest) * repeats).reshape(past.shape), max(length // 2, 2))
    size = np.maximum(trend, _LEAST_SIZE)
    shift, shifts = _profile(past - trend, np.ones_like(past), length)
    lift, lifts = _profile(past - trend, size, length)
    additive = Season(plain.factor, shift * repeats, shifts * repeats)
    return size, [plain, additive, Season(np.maximum(1 + lift * repeats, 0), plain.shift, lifts * repeats)]


def known_mean(values: Values) -> Values:
    """Over the first axis; 0 where none is known."""
    known = ~np.isnan(values)
    return np.asarray(np.where(known, values, 0).sum(axis=0) / np.maximum(known.sum(axis=0), 1))


def _moving_average(values: Values, reach: int) -> Values:
    known, time = ~np.isnan(values), np.arange(len(values))
    sums = np.pad(np.stack([np.where(known, values, 0), known]).cumsum(axis=1), ((0, 0), (1, 0), (0, 0)))
    total, count = sums[:, np.minimum(time + reach + 1, len(time))] - sums[:, np.maximum(time - reach, 0)]
    return np.asarray(total / np.maximum(count, 1))


def _profile(deviation: Values, size: Values, length: int) -> tuple[Values, Values]:
    """Each phase's deviation per unit of size, and how many parameters that takes.

    A band of harmonics keeps the share of its power that is more than the differences between cycles would give it.
    """
    known = ~np.isnan(deviation).reshape(-1, length, deviation.shape[1])
    deviation, size = (np.where(known, each.reshape(known.shape), 0) for each in (deviation, size))
    counts, sizes = known.sum(axis=0), np.maximum(size.sum(axis=0), _LEAST_SIZE)
    profile = deviation.sum(axis=0) / sizes
    spectrum = np.fft.rfft(profile, axis=0)
    spare = np.maximum(np.maximum(counts - 1, 0).sum(axis=0), 1)
    noise = (np.abs(np.fft.rfft(deviation - profile * size, axis=1)) ** 2).sum(axis=0)
    noise *= (counts / sizes**2).sum(axis=0) / spare
    kept = np.zeros(spectrum.shape)
    for first, stop in zip(_BANDS, (*_BANDS[1:], None), strict=True):
        power = (np.abs(spectrum[first:stop]) ** 2).sum(axis=0)
        kept[first:stop] = np.maximum(1 - noise[first:stop].sum(axis=0) / np.maximum(power, 1e-12), 0) * (power > 1e-12)
    kept[0] = kept[1]
    parameters = (2 * kept[1:].sum(axis=0) - kept[-1] * (length % 2 == 0)) * (counts > 0).mean(axis=0)
    return np.fft.irfft(spectrum * kept, length, axis=0), parameters
