"""A local search over price changes, for many series at once."""

from itertools import product

import numpy as np

from shelfcast.data.time.timeline import Ints

from .rules import UNUSED, Changes, Rules
from .stock import Doubles
from .value import Valuer

_NUDGES = ((1, 0), (3, 0), (9, 0), (0, 1), (0, 2), (1, 1), (2, 1), (5, 1), (3, 2))
"""Moves of a change, either way, in periods and in places on the menu. A later cut can make up by being deeper."""
_JOINT_NUDGES = ((1, 0), (3, 0), (0, 1), (2, 1))
"""Moves of a change together with those after it."""
_TIMES_TO_TRY = 6
_MOST_ROUNDS = 20
_WORTH_A_CHANGE = 1e-3
"""The share of one unit's price that a change must gain, so that no label is printed for a rounding error."""


def best_prices(rules: Rules, valuer: Valuer, rival: Doubles) -> Doubles:
    """[n, T]."""
    changes = best_changes(rules, valuer, rival, max(int(rules.changes_left.max()), 1))
    return rules.paths(changes, rival.shape[1])[:, 0]


def best_changes(rules: Rules, valuer: Valuer, rival: Doubles, most_changes: int) -> Changes:
    """One plan [n, 1] for each series. `rival` [n, T] holds prices to start from, beside plain ladders."""
    moving = np.arange(len(rival))
    best = Changes(np.full((len(rival), 1, most_changes), UNUSED), np.zeros((len(rival), 1, most_changes), np.int64))
    value = np.full(len(rival), -np.inf)
    candidates = _joined(best, nearest_changes(rival, rules, most_changes), *_ladders(rules, most_changes))
    for _ in range(_MOST_ROUNDS):
        their = rules[moving]
        plans = _distinct(their.repaired(candidates))
        values = valuer.worth(their.paths(plans, rival.shape[1]).astype(np.float32), moving).value.sum(axis=-1)
        values = values - _WORTH_A_CHANGE * their.regular[:, None] * (plans.period < UNUSED).sum(axis=-1)
        better = np.flatnonzero(values.max(axis=1) > value[moving] + 0.1 * _WORTH_A_CHANGE * their.regular)
        if not len(better):
            break
        moving, winner = moving[better], (better, values.argmax(axis=1)[better])
        value[moving], best.period[moving, 0], best.level[moving, 0] = (
            array[winner] for array in (values, plans.period, plans.level)
        )
        candidates = _neighbours(Changes(best.period[moving], best.level[moving]), rules[moving])
    return best


def nearest_changes(paths: Doubles, rules: Rules, most_changes: int) -> Changes:
    """The first cuts of some prices, each at the nearest price on the menu."""
    is_cut = np.diff(paths, prepend=rules.current[:, None]) < 0
    cuts = np.where(is_cut, np.arange(paths.shape[1]), UNUSED)
    period = np.sort(np.pad(cuts, ((0, 0), (0, most_changes)), constant_values=UNUSED))[:, :most_changes]
    price = np.take_along_axis(paths, np.minimum(period, paths.shape[1] - 1), axis=1)
    level = np.nan_to_num(np.abs(rules.menu[:, None] - price[..., None]), nan=np.inf).argmin(axis=-1)
    return Changes(period[:, None], level[:, None])


def _times(rules: Rules) -> Ints:
    """[n, _TIMES_TO_TRY], spread over the periods in which a change may be made."""
    shares = np.arange(_TIMES_TO_TRY) / _TIMES_TO_TRY
    return rules.earliest[:, None] + (shares * (rules.periods - rules.earliest)[:, None]).astype(np.int64)


def _ladders(rules: Rules, most_changes: int) -> list[Changes]:
    """Single cuts and even ladders, from three starting times and each price on the menu."""
    ladders, steps = [], np.arange(most_changes)
    for start, level, count in product(_times(rules).T[::2], range(rules.menu.shape[1]), {1, most_changes}):
        used = np.minimum(count, rules.changes_left)[:, None]
        period = start[:, None] + steps * (rules.periods - start)[:, None] // np.maximum(used, 1)
        period = np.where(steps < used, period, UNUSED)[:, None]
        ladders.append(Changes(period, np.broadcast_to(level + steps, period.shape)))
    return ladders


def _neighbours(plans: Changes, rules: Rules) -> Changes:
    """Each change nudged or dropped, and one more change at several times."""
    steps, made, found = np.arange(plans.period.shape[-1]), plans.period < UNUSED, []
    for step, sign in product(steps, (-1, 1)):
        for nudges, moved in ((_NUDGES, sign * (steps == step)), (_JOINT_NUDGES, sign * (steps >= step))):
            found += [Changes(plans.period + later * moved, plans.level + deeper * moved) for later, deeper in nudges]
    found += [Changes(np.where(steps == step, UNUSED, plans.period), plans.level) for step in steps]

    # A new change takes the first free place, or else that of the last change.
    replaced = steps == np.minimum(made.sum(axis=-1), rules.changes_left[:, None] - 1)[..., None]
    just_before = (plans.period[:, 0].T - 1).clip(0, rules.periods - 1)
    for time, deeper in product((*_times(rules).T, *just_before, rules.periods - 1), (1, 2, 4)):
        when = time[:, None, None]
        level = np.where(plans.period < when, plans.level, -1).max(axis=-1, keepdims=True) + deeper
        found.append(Changes(np.where(replaced, when, plans.period), np.where(replaced, level, plans.level)))
    return _joined(*found)


def _joined(*plans: Changes) -> Changes:
    return Changes(np.hstack([each.period for each in plans]), np.hstack([each.level for each in plans]))


def _distinct(plans: Changes) -> Changes:
    """Each series' different plans first, cut to the length that the series with the most needs."""
    numbers = np.concatenate([plans.period, plans.level], axis=-1)
    code = numbers @ np.random.default_rng(0).integers(1, 1 << 62, numbers.shape[-1])  # a hash; overflow is intended
    order = code.argsort(axis=1)
    again = np.pad(np.diff(np.take_along_axis(code, order, axis=1)) == 0, ((0, 0), (1, 0)))
    kept = np.take_along_axis(order, again.argsort(axis=1, kind="stable"), axis=1)[
        :, : (~again).sum(axis=1).max(), None
    ]
    return Changes(np.take_along_axis(plans.period, kept, axis=1), np.take_along_axis(plans.level, kept, axis=1))
