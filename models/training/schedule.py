"""How far a training has come, and what follows from that: its learning rate, its next check, its end.

A fit first explores at a steady rate, with the newest periods held out. When the validation loss stalls, or most of
the budget is spent, it goes back to its best weights and anneals to zero on all periods. So the rate reaches zero
whether early stopping, the step count or the time limit ends the fit.
"""

from dataclasses import dataclass, field

EXPLORE_SHARE = 0.7
_WARM_UP_STEPS = 20
_FIRST_CHECK, _CHECK_GROWTH, _LONGEST_GAP = 40, 1.35, 0.1
_SHORTEST_GAP = 20
"""In steps. A check costs as much as several, so more would take a slow network's time from its training."""
_FEWEST_ANNEAL_STEPS = 60
_ANNEAL_PER_EXPLORED = 0.6
_FAIR_CHANCE, _FAR_BEHIND = 0.3, 1.08
_BURN_IN_STEPS = 500
"""Early on, the validation loss often rises for a while before it falls."""
_AS_GOOD = 1.003
"""A later loss this close to the best counts as the best: validation is noisy, and more training seldom hurts."""


@dataclass
class TrainingSchedule:
    """Plain numbers only, so that it can be checkpointed. `spent` is the share of the budget used so far."""

    patience: int | None
    to_beat: float | None = None
    """A rival's validation loss. A fit that is still far behind it a third of the way through is cut short."""
    common_loss: float | None = None
    """This fit's loss at that point, on the same windows as the rival's."""
    exploring: bool = True
    most_steps: int | None = None
    """While annealing: the step at which to end, if the budget lasts that long."""
    hold: float = 0.0
    """The share of the annealing that stays at the full rate."""
    step: int = 0
    spent: float = 0.0
    since_step: int = 0
    since_spent: float = 0.0
    """Where the last check was, or where annealing began."""
    best_loss: float | None = None
    best_step: int = 0
    stalls: int = 0
    curve: list[dict[str, float]] = field(default_factory=list)

    @property
    def annealed(self) -> float:
        """The share of the annealing that is done, by steps or by budget, whichever is further on."""
        by_budget = (self.spent - self.since_spent) / max(1 - self.since_spent, 1e-9)
        by_steps = (self.step - self.since_step) / max(self.most_steps - self.since_step, 1) if self.most_steps else 0
        return 0.0 if self.exploring else min(1.0, max(by_budget, by_steps))

    @property
    def finished(self) -> bool:
        return self.annealed >= 1 or self.spent >= 1

    @property
    def rate(self) -> float:
        """The learning rate, as a share of its peak."""
        return min(1.0, (self.step + 1) / _WARM_UP_STEPS, (1 - self.annealed) / (1 - self.hold))

    @property
    def check_due(self) -> bool:
        if not self.exploring:
            return False
        by_steps = self.step >= max(self.since_step + _FIRST_CHECK, self.since_step * _CHECK_GROWTH)
        by_budget = self.spent >= self.since_spent + _LONGEST_GAP and self.step >= self.since_step + _SHORTEST_GAP
        return by_steps or by_budget or self.spent >= EXPLORE_SHARE

    def record(self, loss: float) -> bool:
        """Note a validation loss, and say whether these weights are the ones to keep."""
        self.since_step, self.since_spent = self.step, self.spent
        best = loss if self.best_loss is None else self.best_loss
        self.best_loss = min(best, loss)
        keep = loss <= best * _AS_GOOD
        self.stalls = 0 if loss < best or not self.best_step else self.stalls + 1
        self.best_step = self.step if keep else self.best_step
        return keep

    @property
    def stalled(self) -> bool:
        burnt_in = self.step >= _BURN_IN_STEPS or self.spent >= _FAIR_CHANCE
        return self.beaten or (burnt_in and self.patience is not None and self.stalls >= self.patience)

    @property
    def comparison_due(self) -> bool:
        return self.to_beat is not None and self.common_loss is None and self.spent >= _FAIR_CHANCE

    @property
    def beaten(self) -> bool:
        if self.to_beat is None or self.common_loss is None:
            return False
        return self.common_loss > _FAR_BEHIND * self.to_beat

    def start_annealing(self) -> None:
        self.exploring = False
        if self.stalled:
            earned = 0 if self.beaten else round(_ANNEAL_PER_EXPLORED * self.best_step)
            self.most_steps = self.step + max(_FEWEST_ANNEAL_STEPS, earned)

    @property
    def useful_steps(self) -> int:
        """The steps that the final weights owe something to."""
        return self.best_step + self.step - self.since_step
