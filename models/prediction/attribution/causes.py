"""Which part of a forecast each known column belongs to, by its role in the config, its name and its values."""

import re
from enum import IntEnum

import polars as pl

from shelfcast.config import Config
from shelfcast.models.inputs.preprocessor import Preprocessor


class Cause(IntEnum):
    """In the order in which they are taken out of a forecast."""

    PRICE = 1
    PROMOTIONS = 2
    EVENTS = 3
    OTHER = 4


_NAMED = {
    Cause.OTHER: re.compile(r"competit|rival|\b(since|until)\b|\b(days|weeks) (to|till|before|after|from)\b"),
    Cause.PROMOTIONS: re.compile(
        r"promo|campaign|leaflet|flyer|coupon|display|feature|discount|mark ?down|advert|aktion|促销"
        r"|\b(offers?|deals?|ads?|tpr)\b"
    ),
    Cause.EVENTS: re.compile(r"holiday|event|festiv|christmas|xmas|easter\b|ramadan|pay ?day|feiertag|\bsnap\b|节"),
}
_NO_PROMOTION = re.compile(
    r"weather|forecast|\b(rain|snow|storm|sun|heat|temp|frost|wind|cloud|open|clos|shut|stock|strike|refit)"
)
_NO_LABEL = ("", "-", "0", "n", "no", "none", "false", "normal", "regular", "no promo", "no promotion", "no event")
_CALENDAR = re.compile(
    r"(\b(is|of|the|no|number|time|hour|day|weekday|dayofweek|dow|weekend|week|month|quarter|season|year)\b ?)+"
)


def causes(config: Config, preprocessor: Preprocessor) -> dict[str, Cause]:
    """Columns that only tell the date, such as `weekday`, are left out: they are a part of the season."""
    data, found = config.data, {}
    priced = data.known if data.kind == "intervals" and data.prices else data.follows_price
    for column in data.known_columns:
        words = _words(column)
        if column in (*data.price_columns, *priced):
            found[column] = Cause.PRICE
        elif named := named_cause(column):
            found[column] = named
        elif not _CALENDAR.fullmatch(words):
            marks = not _NO_PROMOTION.search(words) and _marks_periods(column, preprocessor)
            found[column] = Cause.PROMOTIONS if marks else Cause.OTHER
    return found


def named_cause(column: str) -> Cause | None:
    return next((cause for cause, pattern in _NAMED.items() if pattern.search(_words(column))), None)


def marking_columns(cause: Cause, config: Config, preprocessor: Preprocessor) -> dict[str, str | None]:
    """The columns of a cause, each with its `plain_label`."""
    return {name: plain_label(name, preprocessor) for name, own in causes(config, preprocessor).items() if own == cause}


def plain_label(column: str, preprocessor: Preprocessor) -> str | None:
    """One such as `none`, or else the commonest in training. None if that was a blank, or the column holds numbers."""
    learnt = preprocessor.labels.get(column, [])
    commonest = preprocessor.usual_labels.get(column, None if column in preprocessor.can_miss else [*learnt, None][0])
    return next((each for each in learnt if each.strip().casefold().replace("_", " ") in _NO_LABEL), commonest)


def _words(column: str) -> str:
    return " ".join(re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", column).casefold()))


def _marks_periods(column: str, preprocessor: Preprocessor) -> bool:
    """It holds labels, or is a flag that was mostly not set in training."""
    if column in preprocessor.labels:
        return True
    overall = preprocessor.scalers.table.filter(pl.col("column") == column, pl.col("cluster").list.len() == 0)
    is_blank_when_off = column in preprocessor.can_miss and not overall["spread"].sum()
    return column in preprocessor.flags and (is_blank_when_off or overall["mean"].sum() <= 0.5)
