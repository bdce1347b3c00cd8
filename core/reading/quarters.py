"""Quarters as people write them: `2024-Q1`, `Q1 2024`, `FY24 Q1`."""

import polars as pl

from shelfcast.errors import DataError

from .column_spec import ColumnSpec
from .log import quoted

_MARK, _GAP = r"(?:q|qtr|quarter|quartal|t|trim)\.? ?", "[-/.,_' ]*"
_YEAR = "(?P<fiscal>fy ?)?(?P<year>(?:19|20)[0-9]{2}|[0-9]{2})"
_FORMS = (
    rf"{_YEAR}{_GAP}{_MARK}0?(?P<quarter>[1-4])",
    rf"{_MARK}(?P<quarter>[1-4]){_GAP}{_YEAR}",
    rf"(?P<quarter>[1-4])(?:st|nd|rd|th|\.)? ?{_MARK}{_GAP}{_YEAR}",
)
QUARTER = rf"(?i)^(?:{_MARK})?0?([1-4])(?:\.0)?$"
"""With its year in another column."""
NAMED_QUARTER = rf"(?i)^{_MARK}([0-9]+)$"
_YEAR_AND_NUMBER = r"^((?:19|20)[0-9]{2})[-/. ]?0?([1-4])$"


def look_like_quarters(texts: pl.Series) -> pl.Series:
    return _parts(texts)["year"].is_not_null()


def with_quarters_named(texts: pl.Series, missing: pl.Series) -> pl.Series:
    """202401 to 202404 are quarters, and not months, if several years have no other number."""
    years = texts.filter(~missing).str.extract(_YEAR_AND_NUMBER)
    return texts if years.has_nulls() or years.n_unique() < 2 else texts.str.replace(_YEAR_AND_NUMBER, "${1}-Q$2")


def quarter_starts(texts: pl.Series, spec: ColumnSpec) -> pl.Series:
    """The first day of each quarter, as text, and null for what is no quarter."""
    parts, first_month, named_by = _parts(texts), spec.year_starts or 1, spec.settings.year_named_by
    if spec.year_starts is None and len(fiscal := texts.filter(parts["fiscal"].is_not_null())):
        raise DataError(
            f"{quoted(fiscal[0])} is a fiscal quarter. Set `calendar.year_starts` to the year's first month."
        )
    if first_month > 1 and not named_by and len(named := texts.filter(parts["year"].is_not_null())):
        raise DataError(
            f"The fiscal year of {quoted(named[0])} may start or end in the year that names it. "
            "Set `data.read.year_named_by` to start or end."
        )
    year = pl.col("year").cast(pl.Int64)
    year += pl.when(year < 69).then(2000).when(year < 100).then(1900).otherwise(0)
    year -= int(first_month > 1 and named_by == "end")
    months = 12 * year + first_month - 1 + 3 * (pl.col("quarter").cast(pl.Int64) - 1)
    return parts.select(pl.date(months // 12, months % 12 + 1, 1).cast(pl.String)).to_series()


def _parts(texts: pl.Series) -> pl.DataFrame:
    """`fiscal`, `year` and `quarter`, as text."""
    text = pl.col("text").str.normalize("NFKC").str.to_lowercase().str.strip_chars()
    found = [text.str.extract_groups(f"^{form}$").struct for form in _FORMS]
    names = ("fiscal", "year", "quarter")
    return texts.to_frame("text").select(pl.coalesce(each[name] for each in found).alias(name) for name in names)
