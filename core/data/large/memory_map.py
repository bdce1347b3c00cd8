"""Arrays that live in a file, and take memory only where they are being read."""

import mmap
import tempfile
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shelfcast.errors import ShelfcastError


def stacked_in_a_file(blocks: Iterable[NDArray[np.float32]], width: int) -> NDArray[np.float32]:
    """Blocks of rows, end to end and read-only. The file has no name, so it ends with the process however that ends."""
    try:
        with tempfile.TemporaryFile() as file:
            for block in blocks:
                file.write(np.ascontiguousarray(block).data)
            file.flush()
            return np.asarray(np.memmap(file, np.float32, "r")).reshape(-1, width)
    except OSError as error:
        remedy = "Free some space there, or set TMPDIR to a folder that has it."
        raise ShelfcastError(f"Cannot write the panel in {tempfile.gettempdir()}: {error.strerror}. {remedy}") from None


def let_go(array: NDArray[Any]) -> None:
    """Give back the memory that reading a mapped array has taken. It stays readable."""
    owner: Any = array
    while isinstance(owner, np.ndarray):
        owner = owner.base
    if isinstance(owner, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED"):
        owner.madvise(mmap.MADV_DONTNEED)
