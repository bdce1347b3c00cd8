"""A step of the pipeline: a function of the run, and its place in the asset graph."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Generic, TypeVar

from shelfcast.config import Config
from shelfcast.data_checks import Check

from .run import Run

T = TypeVar("T")


@dataclass(frozen=True)
class Markdown:
    """Metadata that Dagster renders, such as a table or a plot."""

    text: str


@dataclass(frozen=True)
class Made(Generic[T]):
    result: T
    summary: str
    """One line for the terminal and for Dagster. Empty if there is nothing to say."""
    metadata: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Step(Generic[T]):
    name: str
    make: Callable[[Run], Made[T]]
    """Its docstring describes the asset."""
    after: Sequence["Step[Any]"] | Callable[[Config], Sequence["Step[Any]"]] = ()
    """The steps that come before it, or a function that gives them for a config."""
    checks: Sequence[Check] = ()
    load: Callable[[Path, Run], T] | None = None
    """Opens what the result's `save(folder)` wrote. Needed wherever another step reads the result."""
    made_from: Callable[[Run], str] | None = None
    """For a result too costly to make again: a key to its inputs, by which a later run may reuse it."""
    trains: bool = False
    """It goes to the workers that train."""
    dated: bool = False
    """It has one partition a day, which is its `as_of`."""


def step(**settings: Any) -> Callable[[Callable[[Run], Made[T]]], Step[T]]:
    """Make a step that is named after its function."""
    return lambda make: Step(make.__name__, make, **settings)
