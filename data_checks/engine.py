"""Where Great Expectations runs: in this process, or in a second one that loads it while the first gets on."""

import multiprocessing
import os
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from multiprocessing.connection import Connection
from typing import Any, TypeVar

from shelfcast.background import fork_daemon

T = TypeVar("T")
_LOCK = threading.Lock()
"""Great Expectations keeps the current batch in the context that all threads share."""
_aside: list[Connection] = []


@cache
def context() -> Any:
    """This process's one in-memory context, which sends nothing anywhere and draws no progress bars."""
    os.environ["GX_ANALYTICS_ENABLED"] = "false"
    from great_expectations.data_context import EphemeralDataContext, set_context
    from great_expectations.data_context.types import base

    settings = base.DataContextConfig(
        store_backend_defaults=base.InMemoryStoreBackendDefaults(init_temp_docs_sites=False),
        progress_bars=base.ProgressBarsConfig(globally=False),
        analytics_enabled=False,
    )
    made = EphemeralDataContext(settings)
    set_context(made)
    return made


def load_aside() -> None:
    """Move the seconds of its import to another core. This forks, so call it before any work has started threads."""
    if sys.platform == "linux" and not _aside:
        ours, theirs = multiprocessing.Pipe()
        fork_daemon(_serve, theirs, ours)
        theirs.close()
        _aside.append(ours)


def call(function: Callable[..., T], *arguments: Any) -> T:
    """Call a function that uses the context. If that fails in the second process, this one takes over for good."""
    with _LOCK:
        if _aside:
            connection = _aside.pop()
            with suppress(EOFError, OSError):
                connection.send((function, arguments))
                result: T = connection.recv()
                _aside.append(connection)
                return result
        return function(*arguments)


def _serve(connection: Connection, parents_end: Connection) -> None:
    """It ends when the pipe closes, so it does not outlive a parent that is killed."""
    parents_end.close()
    with suppress(Exception):
        context()
        while True:
            function, arguments = connection.recv()
            connection.send(function(*arguments))
