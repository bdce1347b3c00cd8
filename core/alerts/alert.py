"""What an alert says."""

from collections.abc import Sequence
from dataclasses import dataclass

from shelfcast.config.monitoring import Event


@dataclass(frozen=True)
class Alert:
    event: Event
    title: str
    lines: Sequence[str] = ()
    """Plain text. It may quote users' data, so no channel may read it as markup."""


class ChannelError(Exception):
    """A channel did not take an alert. The message holds no secret."""
