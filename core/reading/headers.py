"""Finding the header row, and the wanted columns in it."""

import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from statistics import multimode

import polars as pl

from shelfcast.config.reading import ReadConfig
from shelfcast.errors import DataError, suggestion

from .log import UnsettledError, quoted

TOP_ROWS = 100
"""The header is looked for in this many rows."""

Row = Sequence[str | None]


@dataclass(frozen=True)
class Part:
    """The table in one file."""

    name: str
    headers: list[str]
    body: pl.LazyFrame
    """One column for each header, named by its position, then ROW, and PROBLEM if any row has one."""


def fold(header: str) -> str:
    """A header without its letter case, stray spaces and invisible marks."""
    visible = unicodedata.normalize("NFKC", header).replace("\u200b", "").replace("\ufeff", "")
    return " ".join(visible.casefold().split()).removeprefix("'")


def find_header(rows: Sequence[Row], wanted: Iterable[str]) -> tuple[int, int]:
    """The index of the header row, and how many of the wanted columns it names.

    It is the row that names most. Among equals it is the first that is as full as the rows usually are.
    """
    names = {fold(name) for name in wanted}
    widths = [_width(row) for row in rows]
    usual = max(multimode(width for width in widths if width > 1), default=1)
    scores = [
        (len(names & {fold(cell) for cell in row if cell}) if names else 0, width >= usual)
        for row, width in zip(rows, widths, strict=True)
    ]
    best = max(scores)
    return scores.index(best), best[0]


def match(part: Part, wanted: Iterable[str]) -> dict[str, int]:
    """The position of each wanted column that the file has. An exact spelling wins over one that differs in case."""
    wanted = list(wanted)
    positions: dict[str, list[int]] = {}
    for position, header in enumerate(part.headers):
        positions.setdefault(fold(header), []).append(position)
    found = {}
    for name in wanted:
        alike = positions.get(fold(name), [])
        exact = [position for position in alike if part.headers[position].strip() == name.strip()]
        candidates = exact or [position for position in alike if part.headers[position].strip() not in wanted]
        if len(candidates) > 1:
            numbers = " and ".join(str(position + 1) for position in candidates[:2])
            raise DataError(f"{part.name}: columns {numbers} are both called '{name}'. Rename or remove one.")
        if candidates:
            found[name] = candidates[0]
    return found


def missing_column(source: str, name: str, headers: Sequence[str]) -> DataError:
    shown = [quoted(header.strip())[1:-1] for header in headers if header.strip()]
    hint = suggestion(name, shown) if shown else "It has no columns."
    if len(shown) > 30 and not hint.startswith("Did"):
        hint = f"Its columns begin: {', '.join(shown[:30])}."
    return UnsettledError(f"{source} has no column '{name}'. {hint} Correct the name in the config or in the file.")


def check_width(name: str, columns: int, settings: ReadConfig) -> None:
    if columns > settings.max_columns:
        raise DataError(
            f"{name} has {columns:,} columns, and the limit is {settings.max_columns:,}. "
            "Remove some, or raise `data.read.max_columns`."
        )


def _width(row: Row) -> int:
    """The filled cells. The first counts even if it is empty, as it is above an index column."""
    filled = [bool(cell and cell.strip()) for cell in row]
    return sum(filled[1:]) + any(filled)
