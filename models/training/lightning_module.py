"""The Lightning module that trains any network."""

import math
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import torch
from pytorch_lightning import LightningModule
from torch import Tensor
from torch.nn.utils import clip_grad_norm_

from shelfcast.errors import ShelfcastError
from shelfcast.models.inputs.groups import Groups
from shelfcast.models.layers.network import Network, NetworkOptions

from .checkpoint import Checkpoint, weights_of
from .examples import ExampleLoader
from .model import FitJob
from .objective import objective
from .sampler import Sampler, split_for_validation
from .schedule import EXPLORE_SHARE, TrainingSchedule
from .validation import Validation

_AVERAGED_SHARE = 0.15
"""Validation scores a moving average of the weights, over about this share of the steps so far."""
_CHECKPOINT_SECONDS = 10.0
_LARGEST_GRADIENT = 1.0


class Training(LightningModule):
    def __init__(
        self,
        network: Network,
        options: NetworkOptions,
        job: FitJob,
        schedule: TrainingSchedule,
        groups: Groups | None,
        checkpoint: Checkpoint,
    ) -> None:
        super().__init__()
        self.network, self.options, self.job, self.schedule, self.checkpoint = (
            network,
            options,
            job,
            schedule,
            checkpoint,
        )
        self._everything = self._sampler = Sampler(job.dataset, job.span, groups, network.forks)
        if schedule.exploring:
            earlier, newest = split_for_validation(job.dataset, job.span)
            self._validation = Validation(network, job.dataset, newest, groups)
            sampler = Sampler(job.dataset, earlier, groups, network.forks)
            schedule.exploring = len(sampler) > len(self._validation.sampler) > 0
            if schedule.exploring:
                self._sampler = sampler
        self._losses: list[Tensor] = []

    def train_dataloader(self) -> Iterator[int]:
        """Steps only. Windows are drawn inside the step, so no batch is read ahead of a change of span."""
        return iter(range(1 << 30))

    def configure_optimizers(self) -> torch.optim.Optimizer:
        parameters = [parameter for parameter in self.parameters() if parameter.requires_grad]
        groups = [
            {"params": [p for p in parameters if p.dim() > 1], "weight_decay": self.options.weight_decay},
            {"params": [p for p in parameters if p.dim() <= 1], "weight_decay": 0.0},
        ]
        return torch.optim.AdamW(groups, lr=self.options.learning_rate, betas=(0.9, 0.98), fused=True)

    def configure_gradient_clipping(self, *_: Any, **__: Any) -> None:
        """Here, since the trainer's own setting refuses a fused optimiser in mixed precision."""
        clip_grad_norm_(self._weights, _LARGEST_GRADIENT, foreach=True)

    def on_train_start(self) -> None:
        self._rng = np.random.default_rng([self.job.seed, self.global_rank, self.schedule.step])
        self._loader = ExampleLoader(self.network, self._sampler, self.options.batch_size, self._rng)
        self._weights: list[Tensor] = list(self.network.parameters())
        self._average = [weight.detach().clone() for weight in self._weights]
        self._started = self._saved = time.time()
        self._spent_before, self._seconds = self.schedule.spent, max(self.job.budget.seconds, 1e-3)

    def training_step(self, step: int) -> Tensor:
        for group in self.trainer.optimizers[0].param_groups:
            group["lr"] = self.options.learning_rate * self.schedule.rate
        example = next(self._loader).to(self.device)
        raw, penalty = self.network.forward_with_penalty(example.batch, example.truth)
        loss = objective(raw, example, self.job.dataset, self.options) + penalty
        self._losses.append(loss.detach())
        return loss

    def on_train_batch_end(self, *_: Any) -> None:
        schedule, steps = self.schedule, self.job.budget.steps
        schedule.step += 1
        by_time = self._spent_before + (1 - self._spent_before) * (time.time() - self._started) / self._seconds
        schedule.spent = schedule.step / steps if steps else self.trainer.strategy.broadcast(by_time)
        if schedule.exploring:
            self._move_average(1 / (1 + _AVERAGED_SHARE * schedule.step))
        if schedule.check_due:
            self._check()
        elif len(self._losses) >= max(50, schedule.step // 10) or schedule.finished:
            self._log()
        if self.trainer.is_global_zero and (schedule.finished or time.time() - self._saved > _CHECKPOINT_SECONDS):
            self.checkpoint.save(self.network, schedule)
            self._saved = time.time()
        self.trainer.should_stop = schedule.finished

    def _check(self) -> None:
        """Score the averaged weights, keep them if they are the best, and start annealing when it is time."""
        self._swap_average()
        loss = self._score(self._validation.own_loss)
        self._log(validation_loss=loss)
        if self.schedule.record(loss):
            self.checkpoint.best = weights_of(self.network)
        self._swap_average()
        if self.schedule.comparison_due:
            self._compare_with_rival()
        if self.schedule.stalled or self.schedule.spent >= EXPLORE_SHARE:
            if self.schedule.stalled:
                self.network.load_state_dict(self.checkpoint.best)
            else:
                self.schedule.best_step = self.schedule.step
            self.schedule.start_annealing()
            self._loader = ExampleLoader(self.network, self._everything, self.options.batch_size, self._rng)

    @torch.no_grad()
    def _move_average(self, share: float) -> None:
        for weight, average in zip(self._weights, self._average, strict=True):
            average.lerp_(weight, share)

    @torch.no_grad()
    def _swap_average(self) -> None:
        for weight, average in zip(self._weights, self._average, strict=True):
            held = weight.clone()
            weight.copy_(average)
            average.copy_(held)

    @torch.no_grad()
    def _score(self, loss: Callable[[], float]) -> float:
        self.network.eval()
        value = loss()
        self.network.train()
        return self.trainer.strategy.broadcast(value)

    def _compare_with_rival(self) -> None:
        """The best weights so far, on the windows that the rival was scored on. With no such score it is not cut."""
        now = weights_of(self.network)
        self.network.load_state_dict(self.checkpoint.best)
        self.schedule.common_loss = self._score(lambda: self._validation.common_loss() or 0.0)
        self.network.load_state_dict(now)

    def _log(self, **losses: float) -> None:
        losses["train_loss"] = float(torch.stack(self._losses).mean())
        self._losses.clear()
        if not all(map(math.isfinite, losses.values())):
            raise ShelfcastError(f"Training diverged by step {self.schedule.step}. Lower its `learning_rate`.")
        self.schedule.curve.append({"step": self.schedule.step, **losses})
