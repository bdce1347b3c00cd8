"""Recurring promotions that lift each product differently, for MQTransformer."""

import numpy as np
from harness import Task

from .method import Variant
from .shops import shop, wandering

MECHANISM_OFF = {"position_encoding": False, "horizon_attention": False, "self_attention": "none"}
ABLATION = {
    "the defaults": Variant("mqtransformer"),
    "MQ-CNN": Variant("mqcnn"),
    "no self-attention": Variant("mqtransformer", {"self_attention": "none"}),
    "no horizon attention": Variant("mqtransformer", {"horizon_attention": False}),
    "no position encoding": Variant("mqtransformer", {"position_encoding": False}),
}


def simulated(seed: int, products: int = 3000, days: int = 240, horizon: int = 14, drift: float = 0.5) -> Task:
    """A flyer and a display each come for three days about every six weeks, and lift a product 1 to 5 times.

    A product's response to each drifts over the months, with a standard deviation of `drift` in logs.
    """
    rng = np.random.default_rng(seed)
    starts = rng.random((2, 1, products, days + 2)) < 1 / 42
    running = starts[..., 2:] | starts[..., 1:-1] | starts[..., :-2]
    response = rng.uniform(0, np.log(5), (2, 1, products, 1)) + wandering(rng, running.shape, 0.995, drift)
    lift = (running * response).sum(axis=0)
    known = {"flyer": running[0].astype(int), "display": running[1].astype(int)}
    return shop("promotions", rng, lift + wandering(rng, lift.shape, 0.97, 0.15), horizon, 20, known)
