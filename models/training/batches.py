"""Cutting the windows to forecast into batches that a network can take."""

import torch

from shelfcast.data.panel.windows import Windows
from shelfcast.models.inputs.groups import Groups

_AT_ONCE = 512


def whole_batches(windows: Windows, groups: Groups | None) -> tuple[list[Windows], torch.Tensor | slice]:
    """Bounded batches of whole groups, and where each window's answer lies among theirs."""
    if not groups:
        return list(windows.batches(_AT_ONCE)), slice(None)
    whole, index = groups.covering(windows)
    return list(whole.batches(max(1, _AT_ONCE // groups.size) * groups.size)), torch.from_numpy(index)
