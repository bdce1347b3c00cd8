"""Random price cuts within the team's rules, which show the model prices that nobody chose for a reason."""

import numpy as np
import polars as pl

from shelfcast.config import Config
from shelfcast.pricing.rules import UNUSED, Changes, Rules
from shelfcast.pricing.search import nearest_changes
from shelfcast.pricing.stock import Doubles

from .arms import uniforms


def random_prices(keys: pl.DataFrame, rules: Rules, length: int, config: Config) -> Doubles:
    """[n, length]. The number of cuts, their times and their depths are each drawn evenly from what is allowed."""
    assert config.pricing.trial
    most = max(config.pricing.max_changes, 1)
    draws = uniforms(keys, config.pricing.trial.seed, 2 + 2 * most)[:, 1:]  # the first chose the arm
    used = np.arange(most) < np.floor(draws[:, :1] * (rules.changes_left[:, None] + 1))
    periods = rules.earliest[:, None] + draws[:, 1 : 1 + most] * (rules.periods - rules.earliest)[:, None]
    levels = draws[:, 1 + most :] * (~np.isnan(rules.menu)).sum(axis=1, keepdims=True)
    period, level = (np.sort(np.where(used, each, UNUSED)).astype(np.int64)[:, None] for each in (periods, levels))
    return rules.paths(rules.repaired(Changes(period, level)), length)[:, 0]


def within_rules(drawn: Doubles, rules: Rules) -> Doubles:
    """What is left of the prices [n, T] drawn at enrolment. A cut that the store missed is made once it is allowed."""
    wanted = np.minimum(drawn, rules.current[:, None])
    changes = nearest_changes(wanted, rules, max(int(rules.changes_left.max(initial=0)), 1))
    return rules.paths(rules.repaired(changes), drawn.shape[1])[:, 0]
