"""How the reader tells the user what it did, and where."""

from dataclasses import replace

import polars as pl

from shelfcast.errors import DataError
from shelfcast.notes import Note

from .column_spec import FILE, ROW


class BadRowError(DataError):
    """A fault of single rows, which a reader that keeps bad rows would only mark."""


class UnsettledError(DataError):
    """A fault of some rows that other rows of the same export might put right."""


class AmbiguityError(UnsettledError):
    """A file can be read in more than one way. `setting`, in `data.read`, settles it, perhaps as `guess`."""

    def __init__(self, message: str, setting: str, guess: str | bool) -> None:
        super().__init__(message)
        self.setting, self.guess = setting, guess


class Log:
    """Counts what was dropped or changed, with one note for each thing done, however many files it was done to."""

    def __init__(self) -> None:
        self._entries: dict[str, tuple[Note, str]] = {}

    def add(self, code: str, what: str, count: int, where: str, warning: bool = False) -> None:
        if count:
            note, first = self._entries.get(what, (Note(code, what, 0, warning), where))
            self._entries[what] = replace(note, count=note.count + count), first

    def add_rows(self, code: str, what: str, frame: pl.DataFrame, rows: pl.Series, warning: bool = False) -> None:
        if count := int(rows.sum()):
            self.add(code, what, count, place(frame, first_true(rows)), warning)

    @property
    def notes(self) -> tuple[Note, ...]:
        return tuple(
            replace(note, message=f"{note.message}: {note.count:,} ({'first: ' if note.count > 1 else ''}{where}).")
            for note, where in self._entries.values()
        )


def first_true(rows: pl.Series) -> int:
    return int(rows.arg_true()[0])


def place(frame: pl.DataFrame, index: int) -> str:
    return f"{frame[FILE][index]}, row {frame[ROW][index]}"


def quoted(value: object) -> str:
    """A value as a message shows it: short, and on one line."""
    text = "".join(character if character.isprintable() else " " for character in str(value)[:61])
    return f"'{text[:57]}...'" if len(text) > 60 else f"'{text}'"
