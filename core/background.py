"""Processes that do some of a command's work on another core, and end with it."""

import multiprocessing
import signal
from collections.abc import Callable
from typing import Any

_STOPS = {signal.SIGINT, signal.SIGTERM}


def fork_daemon(function: Callable[..., None], *arguments: Any) -> None:
    """For Linux only. The process ignores Ctrl-C, and dies of the SIGTERM that its parent sends on exit.

    Signals are held back until it has its own handlers. Python drops one that comes during the fork, and the parent
    would then wait for ever.
    """
    before = signal.pthread_sigmask(signal.SIG_BLOCK, _STOPS)
    try:
        multiprocessing.get_context("fork").Process(target=_run, args=(function, *arguments), daemon=True).start()
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _run(function: Callable[..., None], *arguments: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, _STOPS)
    function(*arguments)
