"""The `data.read` section: settles what a file leaves ambiguous."""

from datetime import date
from typing import Annotated, Literal

from pydantic import PositiveFloat, PositiveInt, field_validator

from .section import Added, Names, Section


class ReadConfig(Section):
    encoding: str | None = None
    """Text encoding, such as `cp1252`, for files that are not UTF-8 or UTF-16."""
    day_first: bool | None = None
    """Whether 01/02/2024 is 1 February. Needed only where no date in the column settles it."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark. Needed only where no number settles whether 1,234 is over a thousand."""
    sheet: str | None = None
    """The sheet to read in a workbook that has it. Default: the one sheet that holds the columns."""
    categories: Names = ()
    """Known or observed columns whose values are categories although most look like numbers."""
    period_one: Annotated[date | None, Added(before=None)] = None
    """The date on which period 1 starts, where the periods are numbered and not dated."""
    year_named_by: Annotated[Literal["start", "end"] | None, Added(before=None)] = None
    """Whether the fiscal year of `2024-Q1` starts or ends in 2024. Needed only with `calendar.year_starts`."""
    max_unpacked_gb: PositiveFloat = 2
    """The limit on the unpacked size of one text file, archive or workbook. Parquet has none."""
    max_columns: PositiveInt = 20_000
    """The limit on the columns of one file."""
    max_cells: PositiveInt = 300_000_000
    """The limit on the grid: series times periods."""

    @field_validator("encoding")
    @classmethod
    def _is_encoding(cls, name: str | None) -> str | None:
        try:
            "a".encode(name or "utf-8")
        except (LookupError, ValueError):
            raise ValueError(f"'{name}' is not a text encoding. Write it like cp1252, cp1251 or gbk.") from None
        return name
