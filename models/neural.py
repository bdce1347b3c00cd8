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
from shelfcast.data.settled import Reach
from shelfcast.data.timeline import Ints
from shelfcast.data.windows import ABSENT, Windows
from shelfcast.stored import read_manifest, write_manifest

from .batch import Shape
from .encoder import Encoder
from .groups import Groups
from .model import Job, Model
from .network import Explanation, Network, NetworkOptions
from .outlook import Outlook, blend, decode
from .source import Source
from .training.checkpoint import load_weights, weights_of
from .training.course import EXPLORE_SHARE, Course

_PREDICTED_AT_ONCE = 512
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

    def fit(self, job: Job, earlier: Self | None = None) -> None:
        with torch.random.fork_rng(devices=[]):
            if earlier is None:
                self._fit_anew(job)
            else:
                self._update(job, earlier)

    def _fit_anew(self, job: Job) -> None:
        """The first copy finds how long to train. The others train that long, on all periods."""
        started = time.time()
        course = self._train(job, Course(job.source.config.train.patience, job.to_beat))
        self._steps, self._converged = course.useful_steps, course.stalled
        if course.beaten:
            return
        seconds_each = (time.time() - started) * self._steps / max(course.step, 1)
        most = min(self.options.copies, job.budget.steps // self._steps if job.budget.steps else self.options.copies)
        while len(self.networks) < most and job.budget.seconds > seconds_each:
            started = time.time()
            self._train(job, Course(None, exploring=False, most_steps=self._steps, hold=EXPLORE_SHARE / 2))
            seconds_each = time.time() - started

    def _update(self, job: Job, earlier: Self) -> None:
        self._places, self._steps, self._converged = earlier._places, earlier._steps, earlier._converged
        steps = max(_FEWEST_UPDATE_STEPS, round((_UPDATE_SHARE if self._converged else 1) * self._steps))
        for done, network in enumerate(earlier.networks):
            part = replace(job, budget=job.budget.share(1 / (len(earlier.networks) - done)))
            self._train(part, Course(None, exploring=False, most_steps=steps), network)

    def _train(self, job: Job, course: Course, start: Network | None = None) -> Course:
        from .training.run import train_network  # Lightning is slow to import, and forecasting does without it

        job = replace(job, seed=job.seed * 100 + len(self.networks))
        torch.manual_seed(job.seed)
        network = self._kind(self.shape, self.options)
        trained = np.flatnonzero(job.source.history.origins_in(job.span))
        if start is None:
            network.prepare(job.source.names(trained))
        else:
            load_weights(network, weights_of(start))
        groups = self.groups(network, job.source)
        course = train_network(network, self.options, job, course, groups)
        self._places = groups.table(trained) if groups else None
        if not self.networks:
            job.curve.extend(course.curve)
        self.networks.append(network)
        return course

    def groups(self, network: Network, source: Source) -> Groups | None:
        return Groups(network.grouping, source, self._places) if network.grouping else None

    def reach(self, config: Config, encoder: Encoder) -> Reach:
        return self.networks[0].reach(config, encoder)

    def companions(self, source: Source, series: Ints) -> Ints:
        if not (groups := self.groups(self.networks[0], source)):
            return series
        return np.setdiff1d(groups.members[np.unique(groups.group[series])], [ABSENT])

    def _batches(self, source: Source, windows: Windows) -> tuple[list[Windows], torch.Tensor | slice]:
        """Bounded batches of whole groups, and where each window's answer lies among theirs."""
        if not (groups := self.groups(self.networks[0], source)):
            return list(windows.batches(_PREDICTED_AT_ONCE)), slice(None)
        whole, index = groups.covering(windows)
        return list(whole.batches(max(1, _PREDICTED_AT_ONCE // groups.size) * groups.size)), torch.from_numpy(index)

    @torch.no_grad()
    def outlook(self, source: Source, windows: Windows) -> Outlook:
        batches, index = self._batches(source, windows)
        parts = []
        for part in batches:
            batch, scale = self.networks[0].inputs(source, part), source.scale(part)
            copies = [
                decode(network(batch), scale, len(source.levels), source.head).ordered() for network in self.networks
            ]
            parts.append(blend(copies, [1 / len(copies)] * len(copies)))
        return Outlook.concat(parts)[index]

    @torch.no_grad()
    def explain(self, source: Source, windows: Windows) -> dict[str, Explanation]:
        batches, index = self._batches(source, windows)
        parts = [self.networks[0].explain(self.networks[0].inputs(source, part)) for part in batches]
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
