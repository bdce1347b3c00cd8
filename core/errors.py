"""Errors that Shelfcast explains to the user in a message, with no traceback."""

from collections.abc import Iterable
from difflib import get_close_matches


class ShelfcastError(Exception):
    """A failure with a known cause. The command line exits with `exit_code`."""

    exit_code = 1


class ConfigError(ShelfcastError):
    """The config is wrong. The message names the key and the remedy."""

    exit_code = 2


class DataError(ShelfcastError):
    """An input is wrong. The message names the file, column or row, and the remedy."""

    exit_code = 2


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the choice nearest to a mistyped word, or lists them all."""
    by_lower = {choice.lower(): choice for choice in choices}
    if nearest := get_close_matches(word.lower(), by_lower, n=1):
        return f"Did you mean '{by_lower[nearest[0]]}'?"
    return f"Choose from: {', '.join(by_lower.values())}."
