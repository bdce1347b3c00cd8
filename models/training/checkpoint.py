"""A training's progress on disk, and moving weights between networks."""

import json
from dataclasses import asdict
from pathlib import Path

import torch
from safetensors import safe_open
from safetensors.torch import save_file
from torch import Tensor, nn

from shelfcast.filesystem import replace_file
from shelfcast.stored import FORMAT_VERSION, check_format

from .schedule import TrainingSchedule

Weights = dict[str, Tensor]


def weights_of(network: nn.Module) -> Weights:
    """A copy on the CPU, wherever the network was trained."""
    return {name: value.detach().cpu().clone().contiguous() for name, value in network.state_dict().items()}


@torch.no_grad()
def load_weights(network: nn.Module, weights: Weights) -> None:
    """Load weights into a network whose vocabularies may have grown. New codes start as the unknown one.

    Buffers of whole numbers, such as a tokenizer's bytes, and empty buffers take the stored size.
    """
    embeddings = {f"{name}.weight" for name, module in network.named_modules() if isinstance(module, nn.Embedding)}
    for name, own in network.state_dict(keep_vars=True).items():
        stored = weights[name]
        if not own.is_floating_point() or not (own.numel() or own.requires_grad):
            own.resize_(stored.shape)
        elif name in embeddings:
            own[len(stored) :] = stored[0]
        own[tuple(slice(size) for size in stored.shape)] = stored


class Checkpoint:
    """One file, replaced whole. It also carries the result back from the processes of a distributed run."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.best: Weights = {}

    def save(self, network: nn.Module, schedule: TrainingSchedule) -> None:
        tensors = {f"now/{name}": value for name, value in weights_of(network).items()}
        tensors |= {f"best/{name}": value.contiguous() for name, value in self.best.items()}
        self.path.parent.mkdir(parents=True, exist_ok=True)
        partial = self.path.with_suffix(".partial")
        save_file(tensors, partial, {"format": str(FORMAT_VERSION), "schedule": json.dumps(asdict(schedule))})
        replace_file(partial, self.path)

    def resume(self, network: nn.Module) -> TrainingSchedule | None:
        """Load the saved weights into the network, and return how far they had come."""
        if not self.path.exists():
            return None
        with safe_open(self.path, "pt") as file:
            check_format(int(file.metadata()["format"]), self.path)
            names = file.keys()
            now, self.best = (
                {name.removeprefix(prefix): file.get_tensor(name) for name in names if name.startswith(prefix)}
                for prefix in ("now/", "best/")
            )
            load_weights(network, now)
            return TrainingSchedule(**json.loads(file.metadata()["schedule"]))
