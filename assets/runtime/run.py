"""One run of the pipeline, as its steps see it: the project, the moment to forecast from, and each other's results."""

import tempfile
import time
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol, TypeVar
from uuid import uuid4

from shelfcast.assets.project import Project, run_name
from shelfcast.config import Config
from shelfcast.data_checks import CheckResult, Profile, raise_if_blocked
from shelfcast.storage import Storage

if TYPE_CHECKING:
    from shelfcast.assets.registry import Registry

T = TypeVar("T", covariant=True)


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
    accept: frozenset[str] = frozenset()
    """The monitors whose failure shows a real change."""
    nightly: bool = False
    """Only the champion reads the sales, so they need go no further back than it does."""
    distributed: bool = False
    """Each step runs in a process of its own."""
    profile: Profile | None = None
    """That of the gridded sales, once a step has scanned them for it."""
    checked: list[CheckResult] = field(default_factory=list)
    results: dict[str, Any] = field(default_factory=dict)

    @property
    def config(self) -> Config:
        return self.project.config

    @property
    def storage(self) -> Storage:
        return self.project.storage

    @cached_property
    def registry(self) -> "Registry":
        from shelfcast.assets.registry import Registry

        return Registry(self.project)

    @property
    def scratch(self) -> Path:
        return Path(self._scratch.name)

    @cached_property
    def _scratch(self) -> tempfile.TemporaryDirectory[str]:
        """Windows cannot remove a file that is still mapped, which is no reason to fail a run."""
        return tempfile.TemporaryDirectory(prefix="shelfcast-", ignore_cleanup_errors=True)

    def close(self) -> None:
        self.results.clear()
        self._scratch.cleanup()

    def check(self, results: Iterable[CheckResult]) -> None:
        """Record check results, and stop the step if one blocks."""
        results = list(results)
        self.checked += results
        raise_if_blocked(results)

    def __getitem__(self, step: "Obtainable[T]") -> T:
        """A step's result. Where the run did not include that step, it is made now, checks and all, or looked up."""
        if step.name not in self.results:
            self.results[step.name] = step.obtain(self)
        result: T = self.results[step.name]
        return result


class Obtainable(Protocol[T]):
    """What a run needs of a step."""

    @property
    def name(self) -> str: ...

    def obtain(self, run: Run) -> T: ...
