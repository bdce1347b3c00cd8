"""Working through large data a bounded piece at a time."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

T = TypeVar("T")
R = TypeVar("R")

_ROWS_AT_ONCE = 2_000_000
_THREADS = 2
"""Each holds a piece in memory, and Polars spreads the work inside a piece over the other cores."""


def rows_at_once() -> int:
    """The size of a piece. Data within it is held whole."""
    return _ROWS_AT_ONCE


def in_threads(function: Callable[[T], R], items: Iterable[T], ahead: int = _THREADS) -> Iterator[R]:
    """`map`, in order, with work under way on up to `ahead` items after the one that is awaited."""
    with ThreadPoolExecutor(_THREADS) as pool:
        running: deque[Future[R]] = deque()
        for item in items:
            running.append(pool.submit(function, item))
            if len(running) > ahead:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()


def cuts(sizes: NDArray[np.integer], most: int) -> list[int]:
    """Where to cut a list of things into stretches of about `most` in size: 0, the cuts, and its length."""
    before = np.cumsum(sizes, dtype=np.int64) - sizes
    return [0, *(np.flatnonzero(np.diff(before // most)) + 1).tolist(), len(sizes)]


def ranges(first: NDArray[np.int64], lengths: NDArray[np.int64]) -> NDArray[np.int64]:
    """Runs of consecutive integers, end to end."""
    return np.arange(lengths.sum()) + np.repeat(first - (np.cumsum(lengths) - lengths), lengths)
