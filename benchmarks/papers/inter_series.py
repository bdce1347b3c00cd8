"""Products that follow or displace others, for the Inter-Series Transformer."""

import numpy as np
from harness import Task

from .method import Variant
from .shops import shop, wandering

MECHANISM_OFF = {"peer_attention": False}
ABLATION = {
    "the defaults": Variant("inter_series"),
    "no attention between series": Variant("inter_series", MECHANISM_OFF),
    "learned attention alone": Variant("inter_series", {"leaders": 0}),
    "one embedding for the combined keys": Variant("inter_series", {"identifiers": "combined"}),
    "categorical dates and a positional encoding": Variant("inter_series", {"dates": "positional"}),
}


def simulated(seed: int, stores: int = 8, products: int = 12, days: int = 365, horizon: int = 7) -> Task:
    """In each store, two thirds of the products follow one of the others by 4 to 10 days. Some move against it."""
    rng, leaders = np.random.default_rng(seed), products // 3
    demand = wandering(rng, (stores, leaders, days + 10), 0.6, 0.4)
    followers = [
        rng.choice([1, 1, -1]) * rng.uniform(0.7, 1.1) * demand[:, rng.integers(leaders), 10 - lag : -lag]
        for lag in rng.integers(4, 11, products - leaders)
    ]
    lift = np.concatenate([demand[..., 10:], np.stack(followers, axis=1)], axis=1)
    return shop("followers", rng, lift + wandering(rng, lift.shape, 0.9, 0.1), horizon)
