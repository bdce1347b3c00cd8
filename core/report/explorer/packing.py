"""Tables of numbers as short text, which page/pieces.js unpacks."""

import base64
import json
import zlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Blocks = dict[str, NDArray[Any]]
"""By name: [row, period], with NaN for what is not known."""

_DECIMALS, _LARGEST, _TRIED_FIRST = 3, 2.0**51, 500
_FINER = {"forecast": 5}
"""So that its sum over the horizon rounds as the published one does."""


def pack(tables: Sequence[Mapping[str, NDArray[Any]]], **facts: Any) -> str:
    """Base64 of a deflated JSON header, a zero byte, and each block's bytes from the lowest to the highest.

    The header holds the `facts`, and for each table its blocks' `[name, rows, width, decimals, bytes]`.
    """
    layout, planes = list[list[Any]](), list[bytes]()
    for blocks in tables:
        layout.append([])
        for name, values in blocks.items():
            codes, decimals = _codes(values, _FINER.get(name, _DECIMALS))
            size = (int(codes.max(initial=0)).bit_length() + 7) // 8
            layout[-1].append([name, *values.shape, decimals, size])
            planes += [codes.reshape(-1).view(np.uint8)[byte :: codes.itemsize].tobytes() for byte in range(size)]
    header = json.dumps({**facts, "tables": layout}, separators=(",", ":"), allow_nan=False).encode()
    # Numbers repeat in runs, if at all, and to look for nothing else is quicker.
    deflate = zlib.compressobj(1, memLevel=9, strategy=zlib.Z_DEFAULT_STRATEGY if facts else zlib.Z_RLE)
    return base64.b64encode(deflate.compress(b"".join([header, b"\0", *planes])) + deflate.flush()).decode()


def _codes(values: NDArray[Any], decimals: int) -> tuple[NDArray[Any], int]:
    """0 is unknown, and 1, 2, 3, 4 stand for 0, -1, 1, -2 steps. A step is as coarse as loses nothing more."""
    if values.dtype == np.uint8:
        return np.ascontiguousarray(values, "<u2") * 2 + 1, 0
    known = np.isfinite(values)
    steps = np.multiply(values if known.all() else np.where(known, values, 0), 10**decimals, dtype=np.float64)
    np.rint(steps, out=steps)
    largest = max(steps.max(initial=0), -steps.min(initial=0))
    while largest >= _LARGEST:
        steps, largest, decimals = np.rint(steps / 10), largest / 10, decimals - 1
    whole = steps.astype("<i4" if largest < 2**29 else "<i8", order="C")
    for spare in range(decimals, 0, -1):
        step = 10**spare
        if not (whole.flat[:_TRIED_FIRST] % step).any() and np.array_equal((coarser := whole // step) * step, whole):
            whole, decimals = coarser, decimals - spare
            break
    signs = whole >= 0
    np.abs(whole, out=whole)
    whole += whole
    whole += signs
    return whole if known.all() else whole * known, decimals
