"""The `data.read` section: settles what a file leaves ambiguous."""

from .section import Section


class ReadConfig(Section):
    encoding: str | None = None
    """Text encoding, such as `cp1252`, for files that are not UTF-8 or UTF-16."""
