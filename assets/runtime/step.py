"""A step of the pipeline: a function of the run, and its place in the asset graph."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Generic, TypeVar

from shelfcast.config import Config
from shelfcast.data_checks import Check
from shelfcast.errors import ShelfcastError

from .run import Run

T = TypeVar("T")
RUNS = "runs"


@dataclass(frozen=True)
class MarkdownText:
    """Metadata that Dagster renders, such as a table or a plot."""

    text: str


@dataclass(frozen=True)
class StepResult(Generic[T]):
    result: T
    summary: str
    """One line for the terminal and for Dagster. Empty if there is nothing to say."""
    metadata: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Step(Generic[T]):
    name: str
    make: Callable[[Run], StepResult[T]]
    """Its docstring describes the asset."""
    after: Sequence["Step[Any]"] | Callable[[Config], Sequence["Step[Any]"]] = ()
    """The steps that come before it, or a function that gives them for a config."""
    checks: Sequence[Check] | Callable[[Config], Sequence[Check]] = ()
    load: Callable[[Path, Run], T] | None = None
    """Opens what the result's `save(folder)` wrote. Needed wherever another step reads the result."""
    made_from: Callable[[Run], str] | None = None
    """For a result too costly to make again: a key to its inputs, by which a later run may reuse it."""
    trains: bool = False
    """It goes to the workers that train."""
    dated: bool = False
    """It has one partition a day, which is its `as_of`."""

    def obtain(self, run: Run) -> T:
        """The result, for a run that does not hold it in memory."""
        if self.load and (folder := self._stored(run)):
            return self.load(run.storage.fetch(folder, run.scratch), run)
        if self.made_from:
            raise ShelfcastError(f"There is no {self.name} for this data and these settings. Materialise it first.")
        return self.make(run).result

    def result_if_included(self, run: Run) -> T | None:
        """The result, only if the run included this step."""
        return run[self] if self.name in run.results or self._stored(run) else None

    def record(self, run: Run, result: T) -> None:
        """Hand the result on: in memory, and through storage where another process or a later run may want it."""
        run.results[self.name] = result
        if self.load and result is not None and (run.distributed or self.made_from):
            folder = f"{RUNS}/{run.name}/{self.name}"
            with run.storage.writing(folder) as path:
                result.save(path)  # type: ignore[attr-defined]
            run.storage.write_json(f"{folder}.json", self._inputs(run))

    def _stored(self, run: Run) -> str | None:
        """This run's copy of the result or else, for a costly one, the newest that was made from the same inputs."""
        if not (run.distributed or self.made_from):
            return None
        earlier = run.storage.names(RUNS)[::-1] if self.made_from else []
        folders = (f"{RUNS}/{name}/{self.name}" for name in (run.name, *earlier))
        return next((each for each in folders if run.storage.read_json(f"{each}.json") == self._inputs(run)), None)

    def _inputs(self, run: Run) -> dict[str, str | None]:
        return {"made_from": self.made_from(run) if self.made_from else None}


def step(**settings: Any) -> Callable[[Callable[[Run], StepResult[T]]], Step[T]]:
    """Make a step that is named after its function."""
    return lambda make: Step(make.__name__, make, **settings)
