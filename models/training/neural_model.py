"""Makes a model of any network: fitting, predicting in batches, saving."""

import time
from dataclasses import replace
from pathlib import Path
from typing import Self

import numpy as np
import polars as pl
import torch
from safetensors.torch import load_file, save_file

from shelfcast.config import Config
from shelfcast.data.large.compacted import Reach
from shelfcast.data.panel.windows import ABSENT, Windows
from shelfcast.data.time.timeline import Ints
from shelfcast.models.inputs.batch import Shape
from shelfcast.models.inputs.dataset import WindowDataset
from shelfcast.models.inputs.groups import Groups
from shelfcast.models.inputs.preprocessor import Preprocessor
from shelfcast.models.layers.network import Explanation, Network, NetworkOptions
from shelfcast.models.layers.prediction import Prediction, blend, decode
from shelfcast.models.layers.shortcut_share import shortcut_share
from shelfcast.stored import read_manifest, write_manifest

from .batches import whole_batches
from .checkpoint import load_weights, weights_of
from .device import infer, training_device
from .model import TIME_TO_SPARE, FitJob, Model
from .schedule import EXPLORE_SHARE, TrainingSchedule

_FEWEST_STEPS = 30
_MOST_COPIES = 16
_UPDATE_SHARE, _FEWEST_UPDATE_STEPS = 0.6, 60
"""Bringing a network that stopped early up to newer data takes this share of its first training's steps."""


class NeuralModel(Model):
    options: NetworkOptions

    def __init__(self, kind: type[Network], shape: Shape, options: NetworkOptions) -> None:
        super().__init__(shape, options)
        self._kind = kind
        self.networks: list[Network] = []
        self._places: pl.DataFrame | None = None
        self._steps, self._converged = 0, False
        self._seconds_a_step = float("inf")

    def fit(self, job: FitJob, earlier: Self | None = None) -> None:
        with torch.random.fork_rng(devices=[]):
            if earlier is None:
                self._fit_anew(job)
            else:
                self._update(job, earlier)

    def _fit_anew(self, job: FitJob) -> None:
        """The first copy finds how long to train. The others train that long, on all periods."""
        started = time.time()
        schedule = self._train(job, TrainingSchedule(job.dataset.config.train.patience, job.to_beat))
        self._steps, self._converged = schedule.useful_steps, schedule.stalled
        if schedule.beaten:
            return
        seconds_each = (time.time() - started) * self._steps / max(schedule.step, 1)
        most = min(self.options.copies, job.budget.steps // self._steps if job.budget.steps else self.options.copies)
        while len(self.networks) < most and job.budget.seconds > seconds_each:
            started = time.time()
            self._train(job, self._schedule_of_a_copy())
            seconds_each = time.time() - started

    def can_add_copy(self, seconds: float) -> bool:
        wanted = self.options.copies > 1 and len(self.networks) < _MOST_COPIES and not self.is_barely_trained
        return wanted and seconds > TIME_TO_SPARE * self._steps * self._seconds_a_step

    def add_copy(self, job: FitJob) -> None:
        with torch.random.fork_rng(devices=[]):
            self._train(job, self._schedule_of_a_copy())

    def _schedule_of_a_copy(self) -> TrainingSchedule:
        return TrainingSchedule(None, exploring=False, most_steps=self._steps, hold=EXPLORE_SHARE / 2)

    def _update(self, job: FitJob, earlier: Self) -> None:
        self._places, self._steps, self._converged = earlier._places, earlier._steps, earlier._converged
        steps = max(_FEWEST_UPDATE_STEPS, round((_UPDATE_SHARE if self._converged else 1) * self._steps))
        for done, network in enumerate(earlier.networks):
            part = replace(job, budget=job.budget.share(1 / (len(earlier.networks) - done)))
            self._train(part, TrainingSchedule(None, exploring=False, most_steps=steps), network)

    def _train(self, job: FitJob, schedule: TrainingSchedule, start: Network | None = None) -> TrainingSchedule:
        from .trainer import train_network  # Lightning is slow to import, and forecasting does without it

        job = replace(job, seed=job.seed * 100 + len(self.networks))
        torch.manual_seed(job.seed)
        network = self._kind(self.shape, self.options)
        trained = np.flatnonzero(job.dataset.history.origins_in(job.span))
        if start is None:
            network.vary(len(self.networks))
            if self.networks:
                network.group_as(self.networks[0])
            network.prepare(job.dataset.names(trained))
        else:
            load_weights(network, weights_of(start))
        network.fit_statistics(job.dataset, job.span)
        groups, started = self.groups(network, job.dataset), time.time()
        self.trained_on = training_device(job.dataset.config.train, network)
        schedule = train_network(network, self.options, job, schedule, groups)
        self._seconds_a_step = (time.time() - started) / max(schedule.step, 1)
        self._places = groups.table(trained) if groups else None
        if not self.networks:
            job.curve.extend(schedule.curve)
        self.networks.append(network)
        return schedule

    @property
    def is_barely_trained(self) -> bool:
        return self._steps < _FEWEST_STEPS

    def groups(self, network: Network, dataset: WindowDataset) -> Groups | None:
        return Groups(network.grouping, dataset, self._places) if network.grouping else None

    def reach(self, config: Config, preprocessor: Preprocessor) -> Reach:
        return self.networks[0].reach(config, preprocessor)

    def companions(self, dataset: WindowDataset, series: Ints) -> Ints:
        if not (groups := self.groups(self.networks[0], dataset)):
            return series
        return np.setdiff1d(groups.members[np.unique(groups.group[series])], [ABSENT])

    @torch.no_grad()
    def predict(self, dataset: WindowDataset, windows: Windows) -> Prediction:
        batches, index = whole_batches(windows, self.groups(self.networks[0], dataset))

        def predict_all(networks: list[Network], device: str) -> list[Prediction]:
            return [self._predict(networks, device, dataset, part) for part in batches]

        return Prediction.concat(infer(dataset.config.train, self.networks, predict_all))[index]

    def _predict(self, networks: list[Network], device: str, dataset: WindowDataset, windows: Windows) -> Prediction:
        batch, bounds = self.networks[0].inputs(dataset, windows), dataset.elasticity_bounds(windows)
        moved = batch.to(device)
        copies = [
            decode(network(moved).cpu(), batch, len(dataset.levels), dataset.price_features).within(bounds).ordered()
            for network in networks
        ]
        return blend(copies, [1 / len(copies)] * len(copies))

    @torch.no_grad()
    def explain(self, dataset: WindowDataset, windows: Windows) -> dict[str, Explanation]:
        batches, index = whole_batches(windows, self.groups(self.networks[0], dataset))
        network = self.networks[0]
        inputs = (network.inputs(dataset, part) for part in batches)
        parts = [shortcut_share(network, batch) | network.explain(batch) for batch in inputs]
        return {
            name: Explanation(torch.cat([part[name].values for part in parts])[index], view.labels)
            for name, view in parts[0].items()
        }

    def save(self, folder: Path) -> None:
        write_manifest(
            folder / "networks.json", {"copies": len(self.networks), "steps": self._steps, "converged": self._converged}
        )
        for number, network in enumerate(self.networks):
            save_file(weights_of(network), folder / f"weights-{number}.safetensors")
        if self._places is not None:
            self._places.write_parquet(folder / "groups.parquet")

    def restore(self, folder: Path) -> None:
        manifest = read_manifest(folder / "networks.json")
        self._steps, self._converged = manifest["steps"], manifest["converged"]
        self.networks = [self._kind(self.shape, self.options).eval() for _ in range(manifest["copies"])]
        for number, network in enumerate(self.networks):
            load_weights(network, load_file(folder / f"weights-{number}.safetensors"))
        if self.networks[0].grouping:
            self._places = pl.read_parquet(folder / "groups.parquet")
