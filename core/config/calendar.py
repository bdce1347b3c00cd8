"""The `calendar` section: time zone, opening hours, holidays and events."""

import re
from datetime import date
from typing import Annotated, Any, Literal, Self, get_args
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from .section import Added, Names, Section, listed

Weekday = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
WEEKDAYS: tuple[str, ...] = get_args(Weekday)


def minute_of_day(text: str) -> int:
    match = re.fullmatch(r"(\d{1,2}):([0-5]\d)(:00)?", text)
    if not match or (minute := int(match[1]) * 60 + int(match[2])) > 24 * 60:
        raise ValueError(f"'{text}' is not a time of day. Write it like 07:00.")
    return minute


def _time_of_day(text: str) -> str:
    return "{:02}:{:02}".format(*divmod(minute_of_day(text), 60))


def _short_day(name: Any) -> Any:
    return name[:3].lower() if isinstance(name, str) else name


def known_timezone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(f"'{name}' is not a time zone. Write it like Europe/London.") from None
    return name


TimeOfDay = Annotated[str, AfterValidator(_time_of_day)]
Timezone = Annotated[str, AfterValidator(known_timezone)]
Day = Annotated[Weekday, BeforeValidator(_short_day)]
Dates = Annotated[tuple[date, ...], BeforeValidator(listed)]


class HoursRule(Section):
    """An exception to the usual opening hours. Where several apply, the last wins."""

    where: dict[str, Names] = Field(default={})
    """Key or static columns, with the values that the rule is for. Default: every series."""
    days: Annotated[tuple[Day, ...], BeforeValidator(listed)] = ()
    """Weekdays that the rule is for, `mon` to `sun`. Default: all."""
    dates: Dates = ()
    """Dates that the rule is for. Default: all."""
    opens: TimeOfDay | None = None
    """Opening time on those days."""
    closes: TimeOfDay | None = None
    """Closing time on those days."""
    closed: bool = False
    """Closed all day."""

    @model_validator(mode="after")
    def _says_one_thing(self) -> Self:
        if self.closed == bool(self.opens or self.closes):
            raise ValueError("give either `closed: true`, or `opens` or `closes`.")
        return self


class IgnoreRule(Section):
    """Dates whose sales say nothing of the future."""

    from_: date = Field(alias="from")
    """The first date."""
    to: date
    """The last date. A week, a month or an interval that the dates only touch is ignored whole."""
    where: dict[str, Names] = Field(default={})
    """Key or static columns, with the values that the rule is for. Default: every series."""

    @model_validator(mode="after")
    def _runs_forward(self) -> Self:
        if self.to < self.from_:
            raise ValueError(f"`to`, {self.to}, is before `from`, {self.from_}. Swap them.")
        return self


class CalendarConfig(Section):
    timezone: Timezone | None = None
    """The stores' time zone. Times that carry an offset are converted to it; others are taken to be in it."""
    opens: TimeOfDay = "00:00"
    """Usual opening time."""
    closes: TimeOfDay = "24:00"
    """Usual closing time. One at or before `opens` is on the next day."""
    hours: tuple[HoursRule, ...] = ()
    """Exceptions by store, weekday or date."""
    closed_dates: Dates = ()
    """Dates on which every store is closed."""
    week_starts: Day | None = None
    """First day of the week when finer data is summed into weeks. Default: Monday."""
    year_starts: Annotated[int | None, Field(ge=1, le=12), Added(before=None)] = None
    """The month, from 1 to 12, in which the first quarter starts. Default: as quarterly rows are dated, or January."""
    country: str | None = None
    """ISO code of the country whose public holidays apply, with its region if they vary: `FR`, `GB-ENG`, `CA-ON`."""
    paydays: Annotated[tuple[Annotated[int, Field(ge=1, le=31)], ...], BeforeValidator(listed)] = (15, 31)
    """Days of the month on which customers are paid. A day past the month's end means its last day."""
    events: dict[str, Dates] = Field(default={})
    """Your own events, each with its past and future dates."""
    ignore: Annotated[tuple[IgnoreRule, ...], BeforeValidator(listed), Added(before=())] = ()
    """Periods whose sales are taken as unknown by every model and score, such as a refit or a recall."""

    @field_validator("country")
    @classmethod
    def _has_holidays(cls, code: str | None) -> str | None:
        if code is None:
            return None
        import holidays

        country, _, region = code.upper().partition("-")
        try:
            regions = holidays.country_holidays(country).subdivisions
        except NotImplementedError:
            raise ValueError(f"no holidays are known for '{code}'. Use an ISO code such as FR, US or GB-ENG.") from None
        try:
            holidays.country_holidays(country, subdiv=region or None)
        except NotImplementedError:
            codes = ", ".join(f"{country}-{each}" for each in regions if each == each.upper())
            advice = f"Its regions are {codes}." if codes else f"It has none: write {country}."
            raise ValueError(f"'{region}' is not a region of {country}. {advice}") from None
        return code.upper()
