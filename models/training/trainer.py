"""Runs Lightning's trainer on one network, quietly, on whatever devices there are."""

import logging
import multiprocessing
import os
import sys
import tempfile
import warnings
from pathlib import Path
from typing import Any, Literal

import torch
from pytorch_lightning import Callback, LightningModule, Trainer
from pytorch_lightning.plugins.environments import LightningEnvironment
from pytorch_lightning.strategies import DDPStrategy

from shelfcast.config.training import TrainConfig
from shelfcast.models.inputs.groups import Groups
from shelfcast.models.layers.network import Network, NetworkOptions

from .checkpoint import Checkpoint
from .device import training_device
from .lightning_module import Training
from .model import FitJob
from .progress import ProgressBar
from .schedule import TrainingSchedule

for _chatty in ("pytorch_lightning", "lightning_fabric", "lightning"):
    logging.getLogger(_chatty).setLevel(logging.ERROR)


def train_network(
    network: Network, options: NetworkOptions, job: FitJob, schedule: TrainingSchedule, groups: Groups | None
) -> TrainingSchedule:
    """Train in place, going on from the job's checkpoint if it has one. The network ends on the CPU."""
    with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings():
        _hide_lightnings_warnings()
        checkpoint = Checkpoint((job.checkpoint or Path(scratch)) / f"seed-{job.seed}.safetensors")
        schedule = checkpoint.resume(network) or schedule
        if not schedule.finished:
            trainer = Trainer(
                **hardware(job.dataset.config.train, network),
                max_epochs=1,
                callbacks=[_PrepareProcess(job.seed), _ShowProgress(job.name)],
                default_root_dir=scratch,
                barebones=True,
            )
            try:
                trainer.fit(Training(network.train(), options, job, schedule, groups, checkpoint))
            except SystemExit:
                if trainer.interrupted:  # Lightning turns Ctrl-C into an exit
                    raise KeyboardInterrupt from None
                raise
        return checkpoint.resume(network.cpu().eval()) or schedule


def hardware(train: TrainConfig, network: Network | None = None) -> dict[str, Any]:
    """The trainer's device settings. Several devices get new processes: plain DDP would rerun the whole command."""
    device = training_device(train, network)
    settings: dict[str, Any] = {"accelerator": device.kind, "devices": device.count}
    settings["precision"] = "bf16-mixed" if device.bfloat16 else "32-true"
    settings["plugins"] = [LightningEnvironment()]
    if device.count > 1:
        os.environ.setdefault("TORCH_CPP_LOG_LEVEL", "ERROR")  # the new processes write straight to the terminal
        settings["strategy"] = DDPStrategy(
            start_method=_start_method(device.is_gpu),
            process_group_backend="nccl" if device.is_gpu and torch.distributed.is_nccl_available() else "gloo",
            find_unused_parameters=True,
        )
    return settings


def _start_method(gpu: bool) -> Literal["spawn", "forkserver"]:
    """A fork server imports torch and Lightning once for all the fits of a run. CUDA rules it out."""
    if gpu or sys.platform != "linux":
        return "spawn"
    multiprocessing.set_forkserver_preload([__name__, "torch._dynamo"])
    return "forkserver"


def _hide_lightnings_warnings() -> None:
    warnings.filterwarnings("ignore", module="pytorch_lightning|lightning_fabric")


class _PrepareProcess(Callback):
    """A new process has neither the warning filters nor the random state of the one that started it."""

    def __init__(self, seed: int) -> None:
        self._seed = seed

    def setup(self, trainer: Trainer, module: LightningModule, stage: str) -> None:
        if trainer.world_size > 1:
            _hide_lightnings_warnings()
            torch.manual_seed(self._seed + trainer.global_rank)


class _ShowProgress(Callback):
    def __init__(self, name: str) -> None:
        self._name = name
        self._bar: ProgressBar | None = None

    def on_train_start(self, trainer: Trainer, module: LightningModule) -> None:
        self._bar = ProgressBar(self._name) if trainer.is_global_zero else None

    def on_train_batch_end(self, trainer: Trainer, module: LightningModule, *_: Any) -> None:
        if self._bar and isinstance(module, Training):
            schedule = module.schedule
            self._bar.update(max(schedule.spent, schedule.annealed), f"step {schedule.step}")

    def on_train_end(self, *_: Any) -> None:
        if self._bar:
            self._bar.close()
            self._bar = None

    def on_exception(self, *_: Any) -> None:
        self.on_train_end()
