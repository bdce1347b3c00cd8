"""One run of the pipeline, as its steps see it: the project, the moment to forecast from, and each other's results."""

import tempfile
import time
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar
from uuid import uuid4

from shelfcast.config import Config
from shelfcast.data_checks import CheckResult, raise_if_blocked
from shelfcast.errors import ShelfcastError
from shelfcast.storage import Storage

from .project import Project, run_name

if TYPE_CHECKING:
    from .registry import Registry
    from .step import Step

T = TypeVar("T")
RUNS = "runs"


@dataclass
class Run:
    """Steps in one process share results in memory. Otherwise each goes through `runs/<name>/` in storage."""

    project: Project
    name: str = field(default_factory=lambda: run_name(time.time(), uuid4().hex))
    started: float = field(default_factory=time.time)
    as_of: datetime | None = None
    plan: str | None = None
    """A plan to read in place of the config's."""
    grid_out: str | None = None
    """Where to export the gridded sales."""
    nightly: bool = False
    """Only the champion reads the sales, so they need go no further back than it does."""
    distributed: bool = False
    """Each step runs in a process of its own."""
    checked: list[CheckResult] = field(default_factory=list)
    _results: dict[str, Any] = field(default_factory=dict)

    @property
    def config(self) -> Config:
        return self.project.config

    @property
    def storage(self) -> Storage:
        return self.project.storage

    @cached_property
    def registry(self) -> "Registry":
        from .registry import Registry

        return Registry(self.project)

    @property
    def scratch(self) -> Path:
        return Path(self._scratch.name)

    @cached_property
    def _scratch(self) -> tempfile.TemporaryDirectory[str]:
        return tempfile.TemporaryDirectory(prefix="shelfcast-")

    def close(self) -> None:
        self._results.clear()
        self._scratch.cleanup()

    def check(self, results: Iterable[CheckResult]) -> None:
        """Record check results, and stop the step if one blocks."""
        results = list(results)
        self.checked += results
        raise_if_blocked(results)

    def __getitem__(self, step: "Step[T]") -> T:
        """A step's result. Where the run did not include that step, it is made now, checks and all, or looked up."""
        if step.name not in self._results:
            self._results[step.name] = self._obtain(step)
        result: T = self._results[step.name]
        return result

    def made(self, step: "Step[T]") -> T | None:
        """A step's result, only if this run included the step."""
        return self[step] if step.name in self._results or self._stored(step) else None

    def keep(self, step: "Step[T]", result: T) -> None:
        self._results[step.name] = result
        if step.load and result is not None and (self.distributed or step.made_from):
            folder = f"{RUNS}/{self.name}/{step.name}"
            with self.storage.writing(folder) as path:
                result.save(path)  # type: ignore[attr-defined]
            self.storage.write_json(f"{folder}.json", {"made_from": step.made_from and step.made_from(self)})

    def _obtain(self, step: "Step[T]") -> T:
        if step.load and (folder := self._stored(step)):
            return step.load(self.storage.fetch(folder, self.scratch), self)
        if step.made_from:
            raise ShelfcastError(f"There is no {step.name} for this data and these settings. Materialise it first.")
        return step.make(self).result

    def _stored(self, step: "Step[Any]") -> str | None:
        """This run's copy of a result or else, for a costly one, the newest that was made from the same inputs."""
        if not (self.distributed or step.made_from):
            return None
        earlier = self.storage.names(RUNS)[::-1] if step.made_from else []
        for name in (self.name, *earlier):
            folder = f"{RUNS}/{name}/{step.name}"
            if self.storage.read_json(f"{folder}.json") == {"made_from": step.made_from and step.made_from(self)}:
                return folder
        return None
