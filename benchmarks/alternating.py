"""Compares two ways of training. They take turns within one fit, so that a busy machine slows both alike."""

import time
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from typing import Any

import numpy as np
import torch._dynamo  # noqa: F401  (an optimiser's first step would import it, inside the timing)
from torch.optim.optimizer import register_optimizer_step_post_hook

from shelfcast.data.panel.windows import Span
from shelfcast.models.families import options_for
from shelfcast.models.inputs.dataset import WindowDataset
from shelfcast.models.prediction.factory import new_model
from shelfcast.models.training import trainer  # noqa: F401  (likewise)
from shelfcast.models.training.model import Budget, FitJob

_STEPS_IN_A_TURN = 3
"""The quickest stands for the turn. The others may have warmed the caches, made batches or validated."""


def training_seconds(
    dataset: WindowDataset, family: str, steps: int, other_way: Callable[[], AbstractContextManager[Any]]
) -> tuple[float, float]:
    """The CPU seconds of a whole fit at the family's defaults: as it is, and the other way.

    Each is the time of the one fit, with its set-up, batches and validation, less or plus half of what the ways differ
    by. That is the median difference between the steps of neighbouring turns, for every step.
    """
    ends: list[float] = []

    def after_step(*_: Any) -> None:
        ends.append(time.process_time())
        turn, place = divmod(len(ends), _STEPS_IN_A_TURN)
        if not place:
            in_force.close()
            if turn % 2:
                in_force.enter_context(other_way())

    model = new_model(family, dataset.shape, options_for(family, dataset.config))
    job = FitJob(family, dataset, Span.before(dataset.panel, dataset.panel.origin), Budget(steps=steps), seed=0)
    with ExitStack() as in_force, register_optimizer_step_post_hook(after_step):
        started = time.process_time()
        model.fit(job)
        whole = time.process_time() - started
    paired = np.diff([started, *ends])[: len(ends) - len(ends) % (2 * _STEPS_IN_A_TURN)]
    own, other = paired.reshape(-1, 2, _STEPS_IN_A_TURN).min(axis=2).T
    half = len(ends) * float(np.median(other - own)) / 2
    return whole - half, whole + half
