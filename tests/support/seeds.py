"""One switch for the tests' randomness: `TEST_SEED=3 pytest tests/models` trains from other weights, on other data."""

import os

import numpy as np

SEED = int(os.environ.get("TEST_SEED", "0"))


def generator(stream=0):
    """Random numbers for simulated data. A test that needs several independent sets gives each its own stream."""
    return np.random.default_rng(stream + 1000 * SEED)
