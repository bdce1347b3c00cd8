"""How an export is written, as far as the batches read so far have shown."""

from dataclasses import dataclass, field


@dataclass
class Habits:
    """A large export is typed in batches. This settles for one batch what only another shows."""

    columns: list[str] = field(default_factory=list)
    """Those that some file has."""
    day_first: bool | None = None
    decimal_marks: dict[str, list[str]] = field(default_factory=dict)
    """By column: the marks that its values have left no doubt about."""
    holds_numbers: dict[str, bool] = field(default_factory=dict)
    """For the columns that may hold either numbers or categories."""
    lookups: list[str] = field(default_factory=list)
    """Those that have matched a row."""
