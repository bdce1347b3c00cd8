"""Related products that share their demand, and fixed promotions, for SLST-PKNet."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
from harness import Task

from .method import Variant
from .shops import START, shop, wandering

MECHANISM_OFF = {"related": 0, "cointegration": False, "prior_knowledge": False}
ABLATION = {
    "the defaults": Variant("slst_pknet"),
    "no related products": Variant("slst_pknet", {"related": 0}),
    "no co-integration": Variant("slst_pknet", {"cointegration": False}),
    "no prior knowledge": Variant("slst_pknet", {"prior_knowledge": False}),
    "no marketing features": Variant("slst_pknet", {"marketing": False}),
}


def simulated(seed: int, stores: int = 5, categories: int = 6, days: int = 730, horizon: int = 7) -> Task:
    """The four products of a category share a level that wanders far, and reach it up to 9 days apart.

    Two yearly sales of three days each lift every product 1 to 3 times.
    """
    rng = np.random.default_rng(seed)
    level = wandering(rng, (stores, categories, days + 9), 0.96, 0.5)
    lags = np.column_stack([np.zeros(categories, dtype=int), rng.integers(3, 10, (categories, 3))])
    lift = np.stack([level[:, kind, 9 - lag : 9 - lag + days] for (kind, _), lag in np.ndenumerate(lags)], axis=1)
    lift, events = lift + rng.normal(0, 0.05, lift.shape), {}
    for name, first in (("summer sale", 167), ("November sale", 312)):
        sale = [day for year in range(first, days - 2, 365) for day in range(year, year + 3)]
        lift[..., sale] += rng.uniform(0, np.log(3), (4 * categories, 1))
        events[name] = [START + timedelta(day) for day in sale]
    category = np.char.add("category ", np.arange(categories).repeat(4).astype(str))
    task = shop("related", rng, lift, horizon, 80, static={"category": category})
    return replace(task, settings=task.settings | {"calendar": {"events": events}})
