"""Dates and times of day as people write them."""

import polars as pl

_MONTH_NAMES = (
    "january janvier janv januar jänner enero ene gennaio gen januari janeiro",
    "february février févr fév fevrier februar febrero febbraio februari fevereiro fev",
    "march mars märz mär mrz marzo maart mrt março",
    "april avril avr abril abr aprile",
    "may mai mayo maggio mag mei maio",
    "june juin juni junio giugno giu junho",
    "july juillet juil juli julio luglio lug julho",
    "august août aout agosto ago augustus",
    "september sept septembre septiembre settembre set setembro",
    "october octobre oktober okt octubre ottobre ott outubro out",
    "november novembre noviembre novembro",
    "december décembre déc decembre dezember dez diciembre dic dicembre dezembro",
)
_MONTHS = {name: str(month) for month, names in enumerate(_MONTH_NAMES, 1) for name in (names[:3], *names.split())}
_WEEKDAY = r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +"
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "bst": 1, "cet": 1, "cest": 2, "jst": 9, "aest": 10, "aedt": 11}
_ZONES |= {"edt": -4, "est": -5, "cdt": -5, "cst": -6, "mdt": -6, "mst": -7, "pdt": -7, "pst": -8}
_CLOCK = (
    r"(?P<hour>[0-9]{1,2})(?:[:h](?P<minute>[0-5][0-9])(?::(?P<second>[0-5][0-9](?:[.,][0-9]+)?))?"
    r" ?(?P<half>[ap]\.?m\.?)?| ?(?P<bare_half>[ap]m))"
    rf" ?(?P<zone>{'|'.join(_ZONES)})? ?"
    r"(?:(?P<sign>[-+])(?P<zone_hours>[01][0-9]):?(?P<zone_minutes>[0-5][0-9])?)?"
)
_Y, _N, _WORD, _GAP = "(?P<year>[0-9]{4})", "[0-9]{1,2}", "[a-zà-ü]{3,}", "[-/., ]+"
_ANY_YEAR = "(?P<year>[0-9]{4}|[0-9]{2})"
_FORMS = (
    rf"{_Y}[-/. 年년]+(?P<month>{_N}|{_WORD})[-/. 月월]+(?P<day>{_N})[.日일]?",
    r"(?P<year>(?:19|20|21|99)[0-9]{2})(?P<month>[0-9]{2})(?P<day>[0-9]{2})(?:\.0)?",
    rf"(?P<first>{_N})[-/. ]+(?P<middle>{_N})[-/. ]+{_ANY_YEAR}\.?",
    rf"(?P<day>{_N})(?:st|nd|rd|th|er)?[-/. ]*(?:de |of )?(?P<month>{_WORD})[-/., ]*(?:de )?{_ANY_YEAR}",
    rf"(?P<month>{_WORD}){_GAP}(?P<day>{_N})(?:st|nd|rd|th)?{_GAP}{_ANY_YEAR}",
    rf"{_Y}[-/年m](?P<month>{_N}|{_WORD})月?",
    rf"(?P<month>{_N}[-/]|{_WORD}[-/. ]*){_Y}",
)
_MONTHLY_FORMS = (
    r"(?P<year>(?:19|20)[0-9]{2})(?P<month>[0-9]{2})",
    rf"(?P<month>{_WORD})[-/.' ]+(?P<year>[0-9]{{2}})",
)
_EXCEL_EPOCH = pl.datetime(1899, 12, 30)
_SECONDS_A_DAY = 86_400


def readings(texts: pl.Series, monthly: bool) -> pl.DataFrame:
    """Each trimmed text as a wall-clock time, or null: `day_first`, `month_first`, and its `offset` in minutes.

    `short_year` and `first` are the last and first numbers of a date such as 24/01/31.
    """
    text = _lower(pl.col("text")).str.replace(_WEEKDAY, "")
    text = text.str.replace(r"^([0-9]{8})[t ]?([0-9]{2})([0-9]{2})([0-9]{2})(z|[-+][0-9]+)?$", "$1 $2:$3:$4$5")
    text = text.str.replace(r"^([0-9]{8})[t ]?([0-9]{2})([0-9]{2})$", "$1 $2:$3")
    split = texts.to_frame("text").select(text.str.extract_groups(rf"^(?P<date>.*?)(?:(?:t|,? |, at | at ){_CLOCK})?$"))
    split = split.unnest("text")
    days = _days(split["date"].drop_nulls().unique(), monthly)
    clock = pl.when(pl.col("hour").is_null()).then(pl.duration(seconds=0)).otherwise(_since_midnight())
    return split.join(days, on="date", how="left", maintain_order="left").select(
        pl.col("day_first", "month_first") + clock, "short_year", "first", offset=_offset()
    )


def look_like_dates(texts: pl.Series, monthly: bool) -> pl.Series:
    values = readings(texts.str.strip_chars(), monthly)
    return values["day_first"].is_not_null() | values["month_first"].is_not_null()


def month_numbers(texts: pl.Series) -> pl.Series:
    """The texts, with each month's name as its number."""
    return texts.str.to_lowercase().str.strip_chars(".").replace(_MONTHS)


def may_be_year_first(values: pl.DataFrame) -> bool:
    """Whether dates such as 24/01/31 make more sense with the year in front: their last numbers run like days."""
    short = values.drop_nulls("short_year")
    years, firsts = short["short_year"].n_unique(), short["first"].n_unique()
    return years > max(firsts, 5) and bool((short["short_year"] <= 31).all() and (short["first"] > 12).all())


def times_of_day(texts: pl.Series) -> pl.DataFrame:
    """Each trimmed text as a `clock` duration since midnight, or null, and its `offset` in minutes.

    Bare numbers are judged together: hours, or 830 and 1415, or 83000 and 141500, or Excel's fractions of a day.
    """
    numbers = texts.cast(pl.Float64, strict=False).fill_nan(None)
    whole = numbers.cast(pl.Int64, strict=False).set((numbers % 1 != 0).fill_null(False), None)
    largest = max(numbers.drop_nulls(), default=0)
    if largest <= 1 and whole.null_count() > numbers.null_count():
        seconds = (numbers * _SECONDS_A_DAY).round().cast(pl.Int64, strict=False)
        written = (seconds * 10**9).cast(pl.Time, strict=False).cast(pl.String)
    else:
        digits = (whole * (10_000 if largest < 100 else 100 if largest <= 2400 else 1)).cast(pl.String).str.zfill(6)
        written = digits.str.replace("^(..)(..)(..)$", "$1:$2:$3")
    text = _lower(pl.col("text")).str.replace("^(?:1899-12-3[01]|1900-01-01|1970-01-01)$", "0:00")
    parts = written.fill_null(texts).to_frame("text")
    parts = parts.select(text.str.extract_groups(rf"^(?:[0-9]{{4}}-[0-9]{{2}}-[0-9]{{2}}[t ])?{_CLOCK}$"))
    return parts.unnest("text").select(clock=_since_midnight(), offset=_offset())


def _lower(text: pl.Expr) -> pl.Expr:
    return text.str.normalize("NFKC").str.to_lowercase().str.replace_all(r"\s+", " ")


def _days(dates: pl.Series, monthly: bool) -> pl.DataFrame:
    """Both readings of each distinct date."""
    pieces = [pl.DataFrame(schema=dict.fromkeys(("date", "year", "month", "day", "first", "middle"), pl.String))]
    left = dates
    for form in (*_FORMS, *(_MONTHLY_FORMS if monthly else ())):
        if left.is_empty():
            break
        parts = left.str.extract_groups(f"^{form}$").struct.unnest().with_columns(date=left)
        pieces.append(parts.drop_nulls("year"))
        left = left.filter(parts["year"].is_null())
    parts = pl.concat([*pieces, left.to_frame("date")], how="diagonal")

    year, short = _whole("year"), pl.col("year").str.len_bytes() == 2
    full_year = pl.when(short).then(year + pl.when(year < 69).then(2000).otherwise(1900)).otherwise(year)
    month = pl.col("month").str.strip_chars("-/. ").replace(_MONTHS)

    def reading(day: str, other: str) -> pl.Expr:
        iso = pl.format("{}-{}-{}", full_year, pl.coalesce(other, month), pl.coalesce(day, "day", pl.lit("1")))
        date = iso.str.to_date("%Y-%m-%d", strict=False).fill_null(_iso_week())
        return pl.when(full_year.fill_null(1000) >= 1000).then(date.cast(pl.Datetime("us")).fill_null(_excel_serial()))

    return parts.select(
        "date",
        day_first=reading("first", "middle"),
        month_first=reading("middle", "first"),
        short_year=pl.when(short & pl.col("first").is_not_null()).then(year),
        first=_whole("first"),
    )


def _iso_week() -> pl.Expr:
    week = pl.col("date").str.extract_groups("^([0-9]{4})[- ]?w([0-9]{1,2})(?:-([1-7]))?$").struct
    return pl.format("{} {} {}", week[0], week[1], week[2].fill_null("1")).str.to_date("%G %V %u", strict=False)


def _excel_serial() -> pl.Expr:
    """Days since 1900, from 1982 to 2064. With five decimals or fewer, the time is only good to the minute."""
    serial = pl.col("date").str.extract("^([345][0-9]{4}(?:[.,][0-9]+)?)$")
    step = pl.when(serial.str.len_bytes() <= len("45000.12345")).then(60).otherwise(1)
    seconds = (serial.str.replace(",", ".").cast(pl.Float64) * _SECONDS_A_DAY / step).round().cast(pl.Int64) * step
    return _EXCEL_EPOCH + pl.duration(seconds=seconds)


def _whole(name: str) -> pl.Expr:
    return pl.col(name).cast(pl.Int64)


def _since_midnight() -> pl.Expr:
    hour, half = _whole("hour"), pl.coalesce("half", "bare_half").str.head(1)
    hour = pl.when(half.is_null()).then(hour).when(hour <= 12).then(hour % 12 + 12 * (half == "p").cast(pl.Int64))
    second = pl.col("second").str.replace(",", ".").cast(pl.Float64).fill_null(0)
    seconds = hour * 3600 + _whole("minute").fill_null(0) * 60 + second
    return pl.when(seconds <= _SECONDS_A_DAY).then(pl.duration(microseconds=(seconds * 1e6).round().cast(pl.Int64)))


def _offset() -> pl.Expr:
    minutes = _whole("zone_hours") * 60 + _whole("zone_minutes").fill_null(0)
    signed = pl.when(pl.col("sign") == "-").then(-minutes).otherwise(minutes)
    return signed.fill_null(60 * pl.col("zone").replace_strict(_ZONES, default=None, return_dtype=pl.Int64))
