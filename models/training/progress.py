"""A progress bar for one fit. It shows only on a terminal, and leaves nothing behind."""

import sys
import time

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

_REDRAW_SECONDS = 0.25


class ProgressBar:
    def __init__(self, name: str) -> None:
        console = Console(file=sys.__stderr__)
        self._progress = Progress(
            TextColumn("  {task.description}"),
            BarColumn(),
            TaskProgressColumn(),
            TimeRemainingColumn(),
            TextColumn("left  {task.fields[detail]}"),
            console=console,
            auto_refresh=False,
            transient=True,
            redirect_stdout=False,
            redirect_stderr=False,
            disable=not console.is_terminal,
        )
        self._task = self._progress.add_task(name, total=1.0, detail="")
        self._drawn = 0.0
        self._progress.start()

    def update(self, share: float, detail: str) -> None:
        if time.monotonic() - self._drawn > _REDRAW_SECONDS:
            self._progress.update(self._task, completed=share, detail=detail, refresh=True)
            self._drawn = time.monotonic()

    def close(self) -> None:
        if not self._progress.disable:
            self._progress.stop()

    def __enter__(self) -> "ProgressBar":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
