"""The yearly season that a series shares with the whole business, and with its store, product and cluster."""

import numpy as np

from shelfcast.data.time.timeline import Ints
from shelfcast.models.inputs.nan_math import Doubles, Floats

from .kernels import YEAR, Mixture, jumpiness

KNOTS = 104
_SPREAD_OF_LOADINGS, _DAYS_AN_ERROR_LASTS = 0.4, 56
_FEWEST_IN_A_GROUP, _GROUPS_SAMPLED = 4, 200


def shared_season(values: Doubles, last_day: float, days_each: float, groupings: list[Ints]) -> Floats:
    """[series, knot], as logarithms, from `Weeks.values`. `last_day` is the middle of the last week."""
    season = np.zeros((len(values), KNOTS))
    days = last_day - days_each * np.arange(values.shape[1], dtype=np.float64)[::-1]
    ahead = (np.arange(KNOTS) * YEAR / KNOTS - last_day) % YEAR
    weight = ~np.isnan(values) / (jumpiness(values)[:, None] ** 2 + np.median(jumpiness(values)) ** 2)
    for group in sorted([np.zeros(len(values), np.int64), *groupings], key=lambda codes: codes.max()):
        members = group == np.flatnonzero(np.bincount(group) >= _FEWEST_IN_A_GROUP)[:, None]
        if len(members):
            rest = np.nan_to_num(values - on_days(season, days))
            means = members @ (weight * rest) / np.where((total := members @ weight) > 0, total, np.nan)
            mixture = Mixture.fit(means[:: 1 + len(means) // _GROUPS_SAMPLED], days_each)
            shared = members.T @ mixture.season(means, ahead)
            season += _loadings(values - on_days(season, days), on_days(shared, days), days_each) * shared
    return season.astype(np.float32)


def _loadings(values: Doubles, season: Floats, days_each: float) -> Doubles:
    """[series, 1]: how much of its group's season each has. It is all of it, unless its own sales say otherwise."""
    known = ~np.isnan(values)
    count = known.sum(axis=1, keepdims=True).clip(min=1)
    own, shared = (
        known * (each - (each * known).sum(axis=1, keepdims=True) / count) for each in (np.nan_to_num(values), season)
    )
    squares, products = ((shared * each).sum(axis=1, keepdims=True) for each in (shared, own))
    noise = ((own - products / (squares + 1e-9) * shared) ** 2).sum(axis=1, keepdims=True) / count + 1e-3
    prior = noise * max(1, _DAYS_AN_ERROR_LASTS / days_each) / _SPREAD_OF_LOADINGS**2
    return np.asarray((products + prior) / (squares + prior))


def on_days(season: np.ndarray, days: Doubles) -> Floats:
    """[series, day], by straight lines between the knots."""
    place = days % YEAR * KNOTS / YEAR
    below, share = place.astype(int), (place % 1).astype(np.float32)
    return np.asarray(season[:, below % KNOTS] * (1 - share) + season[:, (below + 1) % KNOTS] * share)
