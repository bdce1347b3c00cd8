"""What a caller wants from a table."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum, auto

from shelfcast.config.frequency import Frequency
from shelfcast.config.reading import ReadConfig

FILE = "_file"
"""Enum: the file that a row came from."""
ROW = "_row"
"""UInt32: the row's line in a text file, or its number in a sheet, Parquet file or frame, counted from 1."""
PROBLEM = "_problem"
"""String: why a row could not be read, and null for a good row."""
TIME = "time"


class Kind(Enum):
    KEY = auto()
    """Text that identifies a series."""
    LABEL = auto()
    """Text that describes one."""
    DAY = auto()
    """A date, kept as ISO text."""
    COUNT = auto()
    """A number, kept as text."""
    MOMENT = auto()
    """A date, a timestamp or a time of day."""
    NUMBER = auto()
    SHARE = auto()
    """A number or a flag."""
    VALUE = auto()
    """Numbers or flags if that is what the column holds, else text."""
    RAW = auto()
    """Left as it is."""


NUMERIC = (Kind.COUNT, Kind.NUMBER, Kind.SHARE, Kind.VALUE)


@dataclass(frozen=True)
class ColumnSpec:
    settings: ReadConfig = field(default_factory=ReadConfig)
    columns: Mapping[str, Kind] = field(default_factory=dict)
    """The columns to take where a file has them, under these spellings."""
    required: tuple[str, ...] = ()
    """Those that every file must have."""
    keys: tuple[str, ...] = ()
    time: tuple[str, ...] = ()
    """The time column, a date and a time of day, or the parts of a date."""
    period: Frequency | None = None
    """What a numbered period stands for."""
    timezone: str | None = None
    monthly: bool = False
    """Periods are months or quarters, so 202401 and Jan-24 are no weeks or days."""
    year_starts: int | None = None
    """The first month of the first quarter."""
    others: bool = False
    """Take all other columns too, under their own headers."""
    wide_value: str | None = None
    """What the cells hold if a file has one column per period."""
    period_names: Mapping[str, str] = field(default_factory=dict)
    """The date that a header such as `d_1` stands for."""
    unpivot: tuple[str, ...] = ()
    """Columns whose headers are values of the last key, and whose cells hold `wide_value`."""
    fill_down: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """By the column that names an order: those that only its first line fills."""
    integer_ids: tuple[str, ...] = ()
    """Ids and labels that may stay integers, for a caller that has a cheaper way to make text of them."""
    sample: int | None = None
    """Stop after this many rows."""
