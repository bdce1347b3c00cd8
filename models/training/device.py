"""Where networks train and forecast: on a GPU that has been seen to work, or else on the CPU."""

import logging
import warnings
from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cache
from typing import TypeVar

import torch
from torch import nn

from shelfcast.config.training import TrainConfig
from shelfcast.errors import ConfigError
from shelfcast.models.layers.network import Network

T = TypeVar("T")
logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Device:
    kind: str = "cpu"
    """torch's name for it."""
    name: str = "CPU"
    count: int = 1
    bfloat16: bool = False
    """Training is in mixed precision."""
    problem: str | None = None
    """Why a GPU that is there, or was asked for, goes unused."""

    @property
    def is_gpu(self) -> bool:
        return self.kind != "cpu"

    def __str__(self) -> str:
        name = self.name if self.count == 1 else f"{self.count} x {self.name}"
        return f"{name} in {'bfloat16' if self.bfloat16 else 'float32'}" if self.is_gpu else name


def training_device(train: TrainConfig, network: nn.Module | None = None) -> Device:
    """A network with an LSTM stays in float32: autocast would run that in float16, whose gradients underflow."""
    device = Device() if train.accelerator == "cpu" else probe(train.devices)
    if device.is_gpu:
        recurrent = network is not None and any(isinstance(layer, nn.RNNBase) for layer in network.modules())
        return replace(device, bfloat16=device.bfloat16 and not recurrent)
    if train.accelerator == "gpu":
        cause = device.problem or "torch finds no CUDA device."
        raise ConfigError(f"`train.accelerator` is gpu, but {cause} Set it to auto or cpu.")
    return replace(device, count=train.devices)


def infer(train: TrainConfig, networks: list[Network], work: Callable[[list[Network], str], T]) -> T:
    """Call `work` with the networks and the device that they are on. The originals stay on the CPU.

    A GPU is never required, since the machine that forecasts need not be the one that trained.
    """
    if train.accelerator != "cpu" and (device := probe(1)).is_gpu:
        try:
            # TF32 keeps three digits, so a forecast would depend on its batch and its machine.
            with torch.backends.cudnn.flags(enabled=torch.backends.cudnn.enabled, allow_tf32=False):
                return work([deepcopy(network).to(device.kind) for network in networks], device.kind)
        except RuntimeError as error:
            logger.warning("The CPU forecasts, as the %s failed: %s.", device.name, _first_line(error))
    return work(networks, "cpu")


@cache
def probe(wanted: int) -> Device:
    """The first GPUs, up to the number wanted, as far as they run what a network needs. With none, the CPU."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = torch.cuda.device_count() if torch.cuda.is_available() else 0
    problem = f"torch cannot start CUDA: {_first_line(caught[0].message)}." if caught and not found else None
    if 0 < found < wanted:
        problem = f"`train.devices` is {wanted}, and torch finds only {found}."
    names, native = [], []
    for index in range(min(found, wanted)):
        name = f"GPU {index}"
        try:
            name = torch.cuda.get_device_name(index)
            _exercise(torch.device("cuda", index))
            with torch.cuda.device(index):
                native.append(torch.cuda.is_bf16_supported(including_emulation=False))
        except (RuntimeError, torch.cuda.DeferredCudaCallError) as error:
            problem = f"torch {torch.__version__} cannot use the {name}: {_first_line(error)}."
            break
        names.append(name)
    if problem:
        logger.warning(problem)
    if not names:
        return Device(problem=problem)
    return Device("cuda", " / ".join(dict.fromkeys(names)), len(names), all(native), problem)


def _exercise(device: torch.device) -> None:
    """torch lists a card that it has no kernels for. cuBLAS and cuDNN each have their own, and report errors late."""
    values = torch.ones(2, 8, 8, device=device)
    nn.functional.conv1d(values @ values, values).sum().item()


def _first_line(error: object) -> str:
    return str(error).strip().partition("\n")[0].rstrip(".")
