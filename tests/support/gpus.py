"""Stand-ins for GPUs: what torch says of the cards, and a second device that computes on the CPU."""

from contextlib import nullcontext
from types import SimpleNamespace

import pytest
import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves

from shelfcast.models.training import device

GENERATIONS = {"GTX 1080": 6, "Tesla T4": 7, "A100": 8}
NO_KERNELS = "CUDA error: no kernel image is available for execution on the device"
ELSEWHERE = "cpu:1"


def install_cards(monkeypatch, *names):
    """The build has no kernels for the oldest card. Whether a card has bfloat16 is left to torch's own code."""
    exercise, current = device._exercise, [0]

    def exercised(card):
        if GENERATIONS[names[card.index]] < 7:
            raise torch.AcceleratorError(f"{NO_KERNELS}\nFor debugging consider passing CUDA_LAUNCH_BLOCKING=1")
        exercise(torch.device("cpu"))

    answers = {
        "is_available": lambda: bool(names),
        "device_count": lambda: len(names),
        "get_device_name": names.__getitem__,
        "get_device_properties": lambda index: SimpleNamespace(major=GENERATIONS[names[index]]),
        "device": lambda index: nullcontext(current.append(index)),
        "current_device": lambda: current[-1],
        "_check_bf16_tensor_supported": lambda _: True,
    }
    for name, answer in answers.items():
        monkeypatch.setattr(torch.cuda, name, answer)
    monkeypatch.setattr(device, "_exercise", exercised)


def with_an_old_card(files):
    """For a command. Only the probe sees the card, as Lightning would ask it for its random state."""
    with pytest.MonkeyPatch.context() as monkeypatch:
        install_cards(monkeypatch, "GTX 1080")
        device.probe(1)


class SecondDevice(TorchFunctionMode):
    """Marks the tensors that are sent to `ELSEWHERE`, and refuses what CUDA would: mixing them with others, and NumPy.

    torch's meta device holds no values, and several networks branch on theirs.
    """

    def __init__(self):
        super().__init__()
        self.operations = 0

    def __torch_function__(self, function, types, arguments=(), settings=None):
        settings, name = settings or {}, function.__name__
        leaves = tree_leaves((arguments, settings))
        tensors = [each for each in leaves if isinstance(each, Tensor)]
        there = any(map(_is_there, tensors))
        named = [str(each) for each in leaves if isinstance(each, torch.device | str) and str(each).startswith("cpu")]
        result = function(*arguments, **settings)
        if name == "__get__" and there and function.__self__.__name__ in ("device", "is_cpu"):
            return torch.device(ELSEWHERE) if function.__self__.__name__ == "device" else False
        if name == "__set__":
            tensors[0].is_there = there
        elif named or name == "cpu":
            there, result = named == [ELSEWHERE], result.clone() if isinstance(result, Tensor) else result
        elif there and name != "_has_compatible_shallow_copy_type":
            self.operations += 1
            assert name not in ("numpy", "__array__"), "NumPy cannot read a GPU's memory."
            operands = tensors[:1] if name == "__getitem__" else tensors  # an index may be on the CPU
            assert all(_is_there(each) or not each.dim() for each in operands), f"{name} mixes two devices."
        for each in tree_leaves(result):
            if isinstance(each, Tensor) and (there or named or name == "cpu"):
                each.is_there = there
        return result


def _is_there(tensor):
    return getattr(tensor, "is_there", False)
