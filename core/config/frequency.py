"""The length of one period."""

import re
from dataclasses import dataclass

DAY = 24 * 60
WEEK = 7 * DAY
_MINUTES = {"m": 1, "min": 1, "h": 60, "d": DAY, "w": WEEK}
_MEAN_MONTH = round(365.25 * DAY / 12)


@dataclass(frozen=True)
class Frequency:
    """A fixed number of wall-clock minutes, or a calendar month (with its mean length in `minutes`)."""

    minutes: int
    monthly: bool = False

    @classmethod
    def parse(cls, text: str) -> "Frequency":
        match = re.fullmatch(r"(\d+)\s*(mo|min|m|h|d|w)", text.strip())
        if not match:
            raise ValueError(f"'{text}' is not a frequency. Write it like 30m, 1h, 1d, 1w or 1mo.")
        count, unit = int(match[1]), match[2]
        if unit == "mo" and count == 1:
            return cls(_MEAN_MONTH, monthly=True)
        minutes = count * _MINUTES.get(unit, _MEAN_MONTH)
        if not 30 <= minutes <= 4 * WEEK:
            raise ValueError(f"'{text}' is outside the range 30m to 1mo. A month is written 1mo.")
        if DAY % minutes and minutes % DAY:
            raise ValueError(f"'{text}' neither divides a day nor is a whole number of days.")
        return cls(minutes)

    @property
    def sub_daily(self) -> bool:
        return self.minutes < DAY

    @property
    def per_year(self) -> int:
        """Periods in a year. It has 52 weeks here, so that a year back falls on the same weekday."""
        return 12 if self.monthly else round(52 * WEEK / self.minutes)

    @property
    def cycles(self) -> tuple[int, ...]:
        """Periods in a day and in a week, open or not, where those hold more than one."""
        return tuple(span // self.minutes for span in (DAY, WEEK) if span > self.minutes and span % self.minutes == 0)
