"""The length of one period."""

import re
from dataclasses import dataclass

DAY = 24 * 60
WEEK = 7 * DAY
_MINUTES = {"m": 1, "min": 1, "h": 60, "d": DAY, "w": WEEK}
_MONTHS = {"mo": 1, "q": 3}
_MEAN_MONTH = round(365.25 * DAY / 12)


@dataclass(frozen=True)
class Frequency:
    """A fixed number of wall-clock minutes, or a calendar month or quarter (with its mean length in `minutes`)."""

    minutes: int
    months: int = 0
    """1 for a month, 3 for a quarter, and otherwise 0."""

    @classmethod
    def parse(cls, text: str) -> "Frequency":
        match = re.fullmatch(r"(\d+)\s*(mo|min|m|h|d|w|q)", text.strip())
        if not match:
            raise ValueError(f"'{text}' is not a frequency. Write it like 30m, 1h, 1d, 1w, 1mo or 1q.")
        count, unit = int(match[1]), match[2]
        if unit in _MONTHS:
            if (months := count * _MONTHS[unit]) not in _MONTHS.values():
                raise ValueError(f"'{text}' is neither a month nor a quarter. Write 1mo or 1q.")
            return cls(months * _MEAN_MONTH, months)
        minutes = count * _MINUTES[unit]
        if not 30 <= minutes <= 4 * WEEK:
            raise ValueError(f"'{text}' is outside the range 30m to 4w. A month is written 1mo, and a quarter 1q.")
        if DAY % minutes and minutes % DAY:
            raise ValueError(f"'{text}' neither divides a day nor is a whole number of days.")
        return cls(minutes)

    @property
    def monthly(self) -> bool:
        return self.months == 1

    @property
    def quarterly(self) -> bool:
        return self.months == 3

    @property
    def sub_daily(self) -> bool:
        return self.minutes < DAY

    @property
    def per_year(self) -> int:
        """Periods in a year. It has 52 weeks here, so that a year back falls on the same weekday."""
        return 12 // self.months if self.months else round(52 * WEEK / self.minutes)

    @property
    def cycles(self) -> tuple[int, ...]:
        """Periods in a day and in a week, open or not, where those hold more than one."""
        return tuple(span // self.minutes for span in (DAY, WEEK) if span > self.minutes and span % self.minutes == 0)
