"""What a step has to tell the user about their data, short of stopping."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Note:
    """Rows that were dropped, changed or look odd. `code` is stable; `message` is for people."""

    code: str
    message: str
    count: int = 0
    warning: bool = True
