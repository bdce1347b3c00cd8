"""Changes in the sales that someone has accepted as real, so that a monitor no longer objects to them."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field
from datetime import datetime
from typing import Any, get_args

from shelfcast.config.monitoring import Monitor
from shelfcast.errors import ConfigError, suggestion

MONITORS: tuple[str, ...] = get_args(Monitor)


@dataclass(frozen=True)
class Change:
    """What one measure of a monitor may show from now on."""

    limit: float
    subjects: list[str]
    """For a count of things, such as missing stores: those that no longer count."""


@dataclass(frozen=True)
class Accepted:
    now: frozenset[str] = frozenset()
    """The monitors that this run was told to accept."""
    earlier: Mapping[str, Change] = field(default_factory=dict)
    """By the name of a measure."""

    @classmethod
    def of(cls, now: Iterable[str], record: Mapping[str, Any], origin: datetime) -> "Accepted":
        """With the changes in a `record` that hold at an origin."""
        held = {
            name: Change(entry["limit"], entry["subjects"])
            for name, entry in record.items()
            if datetime.fromisoformat(entry["from"]) <= origin < datetime.fromisoformat(entry["until"])
        }
        return cls(frozenset(now), held)


def record_of(changes: Mapping[str, Change], origin: datetime, until: datetime) -> dict[str, Any]:
    span = {"from": origin.isoformat(), "until": until.isoformat()}
    return {name: asdict(change) | span for name, change in changes.items()}


def parse_accept(given: str | None) -> frozenset[str]:
    """Names of monitors, with commas or spaces between them."""
    names = (given or "").replace(",", " ").split()
    for name in names:
        if name not in MONITORS:
            raise ConfigError(f"Only a monitor can be accepted, and '{name}' is none. {suggestion(name, MONITORS)}")
    return frozenset(names)
