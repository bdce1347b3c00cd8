"""Times any torch training loop from outside, by when its optimiser steps. It needs nothing but torch."""

import time
from typing import Self

from torch.optim.optimizer import register_optimizer_step_post_hook

WARM_UP_STEPS = 3
"""Shelfcast's first two lots of batches, of one and of two, are then used up."""


class StepClock:
    """Notes when each step ends. The steps of the warm-up, and all that comes before them, are not counted."""

    def __init__(self) -> None:
        self._ends: list[float] = []

    def __enter__(self) -> Self:
        self._hook = register_optimizer_step_post_hook(lambda *_: self._ends.append(time.perf_counter()))
        return self

    def __exit__(self, *_: object) -> None:
        self._hook.remove()

    @property
    def steps(self) -> int:
        """Negative during the warm-up."""
        return len(self._ends) - WARM_UP_STEPS

    @property
    def seconds(self) -> float:
        return self._ends[-1] - self._ends[WARM_UP_STEPS - 1] if self.steps > 0 else 0.0
