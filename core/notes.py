"""What a step has to tell the user about their data, short of stopping."""

from collections.abc import Sequence
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Note:
    """Rows that were dropped, changed or look odd. `code` is stable; `message` is for people."""

    code: str
    message: str
    count: int = 0
    warning: bool = True
    column: str | None = field(default=None, compare=False)
    labels: Sequence[str] = field(default=(), compare=False)
    """For values of a plan that have no effect: their known column and, unless all of it is meant, their labels."""
