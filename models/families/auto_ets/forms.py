"""Every form of trend and season on the same sales, and their average by AICc."""

from dataclasses import dataclass

import numpy as np

from shelfcast.data.time.timeline import Ints

from .kalman import DIFFUSE, run_filter
from .rates import TRENDS
from .season import Values, decompose, known_mean

_FILTERS = [*range(len(TRENDS)), TRENDS.index("none")]
"""Whose rates each form of trend takes. The last is Theta: no trend of its own, but half the slope of a fitted line."""
_PARAMETERS = np.array([3, 6, 5, 4])[:, None]
_FREE_SLOPE = np.array([0, 1, 1, 0])[:, None]
_LEAST_FACTOR = 0.15
"""Where the season leaves less of the usual sales than this, they say too little of the level."""
_POWER = 1.5
"""The errors' variance grows with this power of sales: between a Poisson count's and a constant percentage's."""
_LEAST_SIZE = 0.2
_TEMPERATURE = 4.0
"""Flattens Akaike's weights, since the form that fitted best often does not forecast best."""
_FEWEST_ERRORS, _PRIOR_ERROR = 3, 0.3
_MEMORY = 0.5
"""An error's weight in the variance halves over this share of the periods read."""


@dataclass(frozen=True)
class Forecast:
    mean: Values
    """[lead, series]."""
    variance: Values
    errors: Values
    """[series]: how many the variance rests on."""


class Forms:
    """Arrays are [period, season, trend, series], in units of each series' mean."""

    def __init__(self, past: Values, length: int, rates: Values, leads: int = 0) -> None:
        """`past` is [whole cycles x length, series], NaN where unknown. `rates` are [series, trend, 3]."""
        self.unit = np.where((unit := known_mean(np.abs(past))) > 0, unit, 1)
        self.past, self.known = past / self.unit, ~np.isnan(past)
        self.size, seasons = decompose(self.past, length)
        phase = np.arange(len(past) + leads) % length
        self.factor = np.stack([each.factor for each in seasons], axis=1)[phase, :, None]
        self.shift = np.stack([each.shift for each in seasons], axis=1)[phase, :, None]
        self.season_parameters = np.stack([each.parameters for each in seasons])[:, None]
        sales = np.pad(self.past, ((0, leads), (0, 0)), constant_values=np.nan)[:, None, None]
        self.adjusted = (sales - self.shift) / np.where(self.factor < _LEAST_FACTOR, np.nan, self.factor)
        drift = _slope(self.adjusted) / 2 * (np.arange(len(_FILTERS)) == len(TRENDS))[:, None]
        self.path = run_filter(self.adjusted, rates.T[:, _FILTERS], drift, DIFFUSE * _FREE_SLOPE)
        self.fitted = self.path.mean * self.factor + self.shift
        self.squares = np.nan_to_num((sales - self.fitted) ** 2 / self.path.variance)[: len(past)]

    def weights(self) -> Values:
        """[season, trend, series]. With too few values for any form, the plainest has it all."""
        count = np.maximum(self.known.sum(axis=0), 1)
        misfit = (self.squares / self.size[:, None, None] ** _POWER).sum(axis=0) / count
        spare = count - _PARAMETERS - 1
        aicc = count * np.log(misfit + 1e-6) + 2 * _PARAMETERS * count / np.maximum(spare, 1)
        aicc -= 2 * count * np.log(np.maximum(1 - self.season_parameters / count, 1e-3))
        allowed = (spare > 0) & (self.season_parameters > 0)
        allowed[0] = spare > 0
        allowed[0, 0] = True
        aicc = np.where(allowed, aicc, np.inf)
        weights = np.exp((aicc.min(axis=(0, 1)) - aicc) / (2 * _TEMPERATURE))
        return np.asarray(weights / weights.sum(axis=(0, 1)))

    def best_adjusted(self) -> Values:
        """[period, series]: the sales without the season that suits each best."""
        best = self.weights().sum(axis=1).argmax(axis=0)
        return np.asarray(self.adjusted[:, best, 0, np.arange(len(best))])

    def forecast(self, leads: Ints) -> Forecast:
        """At the leads [lead, series], from 0. The variance holds each form's own, and their disagreement."""
        periods, weights = len(self.past), self.weights()
        expected = np.maximum(self.fitted, 0)
        usual = np.maximum(self.size[:, None, None] * self.factor[:periods] + self.shift[:periods], _LEAST_SIZE)
        recency = 0.5 ** (np.arange(periods)[::-1, None] / (_MEMORY * periods)) * self.known
        count = self.known.sum(axis=0)
        spare = np.maximum(count - (_PARAMETERS - 1.5) - self.season_parameters, 0)
        recency *= count / np.maximum(recency.sum(axis=0), 1e-9)
        lacking = np.maximum(_FEWEST_ERRORS - spare, 0)
        squares = (recency[:, None, None] * self.squares / usual**_POWER).sum(axis=0)
        noise = (squares + lacking * _PRIOR_ERROR**2 * self.past.any(axis=0, where=self.known)) / (spare + lacking)

        latest = np.maximum(self.path.mean[periods], self.size[-1])
        size = np.maximum(expected[periods:], latest * self.factor[periods:] + self.shift[periods:])
        doubt = self.path.variance[periods:] + self.season_parameters / count.clip(min=1)
        own = noise * np.maximum(size, _LEAST_SIZE) ** _POWER * doubt
        mean = (weights * expected[periods:]).sum(axis=(1, 2))
        variance = (weights * (own + (expected[periods:] - mean[:, None, None]) ** 2)).sum(axis=(1, 2))
        mean, variance = (np.take_along_axis(each, leads, axis=0) for each in (mean, variance))
        return Forecast(mean * self.unit, variance * self.unit**2, (weights * (spare + lacking)).sum(axis=(0, 1)))


def _slope(values: Values) -> Values:
    """Of the least-squares line through the known values."""
    time = np.arange(len(values)).reshape(-1, 1, 1, 1) + 0 * values
    time -= known_mean(time)
    return known_mean(time * values) / np.maximum(known_mean(time**2), 1e-9)
