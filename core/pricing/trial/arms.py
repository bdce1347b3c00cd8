"""The arms of a trial, and the draw that gives a series its arm."""

import hashlib
import json

import numpy as np
import polars as pl

from shelfcast.config.pricing import TrialConfig
from shelfcast.pricing.stock import Doubles

OPTIMISED, CONTROL, VARIED = ARMS = "optimised", "control", "varied"


def draw_arms(keys: pl.DataFrame, trial: TrialConfig) -> pl.Series:
    draws = uniforms(keys, trial.seed, 1)[:, 0]
    others = np.where(draws >= 1 - trial.varied_share, VARIED, OPTIMISED)
    return pl.Series("arm", np.where(draws < trial.control_share, CONTROL, others), pl.String)


def chance_of(arm: str) -> pl.Expr:
    """The chance that a series had of an arm, under the shares of the day it was enrolled."""
    control, varied = pl.col("control_share"), pl.col("varied_share")
    return {CONTROL: control, VARIED: varied, OPTIMISED: 1 - control - varied}[arm]


def uniforms(keys: pl.DataFrame, seed: int, count: int) -> Doubles:
    """[N, count] in [0, 1). A series' numbers follow from its keys and the seed alone, on any machine."""
    digests = (hashlib.shake_128(json.dumps([seed, *row]).encode()).digest(4 * count) for row in keys.iter_rows())
    return np.frombuffer(b"".join(digests), dtype="<u4").reshape(keys.height, count) / 2**32
