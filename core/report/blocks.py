"""What a page is made of. All text here is plain: the template and the scripts escape it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike


@dataclass(frozen=True)
class Cell:
    text: str
    bar: float | None = None
    """The length of a bar beside the text, from 0 to 1."""
    series: int | None = None
    """The row of `Panel.series` that a click opens."""
    strong: bool = False


@dataclass(frozen=True)
class Table:
    title: str
    note: str
    rows: Sequence[Mapping[str, object]]
    """A `Cell` or text, by column heading."""
    text_columns: int = 1
    """The first columns hold words, and the rest numbers."""
    wide: bool = False
    stacks: bool = False
    """On a phone each row becomes a paragraph, as it is too long for one line."""


@dataclass(frozen=True)
class Chart:
    title: str
    note: str
    kind: Literal["lines", "calibration", "map", "matrix", "backtests"]
    """The function in page/charts.js that draws it."""
    data: dict[str, Any]
    wide: bool = False


@dataclass(frozen=True)
class Section:
    anchor: str
    title: str
    paragraphs: Sequence[str] = ()
    blocks: Sequence[Table | Chart] = ()
    figures: dict[str, str] = field(default_factory=dict)
    """Headline numbers, by their labels."""


def lines(
    x: Sequence[Any],
    by_name: Mapping[str, ArrayLike],
    x_title: str,
    y_title: str,
    **style: Any,
) -> dict[str, Any]:
    """The data of a `lines` chart. `style` holds `x_format` and `y_format` (".0%"), `reversed` and `muted`."""
    drawn = [{"name": name, "y": numbers(values, 4)} for name, values in by_name.items()]
    return {"x": list(x), "lines": drawn, "x_title": x_title, "y_title": y_title, **style}


def numbers(values: ArrayLike, decimals: int = 3) -> list[Any]:
    """Values for JSON: short, and null where they are not finite."""
    exact = np.asarray(values, dtype=np.float64)
    short = np.where(np.abs(exact) < 100, exact.round(decimals), exact.round(2))
    listed: list[Any] = np.where(np.isfinite(short), short.astype(object), np.array(None)).tolist()
    return listed


def bars(values: Sequence[float | None], style: str) -> list[Cell]:
    """Cells whose bars compare the values."""
    longest = max((value for value in values if value), default=1.0)
    return [Cell("") if value is None else Cell(format(value, style), max(value, 0) / longest) for value in values]
