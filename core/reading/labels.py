"""Ids and other text: what counts as missing, and one spelling for each value."""

import polars as pl

_NEVER_AN_ID = ("", "null", "#n/a", "\\n", "(null)", "<na>")
_NOT_A_LABEL = (*_NEVER_AN_ID, "n/a", "nan", "-", "--", "\u2013", "\u2014")
_NOT_A_VALUE = (*_NOT_A_LABEL, "na", "n.a.", "none", "nat", "#nv")
_SPACE = r"^[\s\u200b]+|[\s\u200b]+$"
_MARKS = r"[\p{P}\p{Sk}\s]+"
ROUNDED_ID = r"^[0-9][.,][0-9]+[eE]\+[0-9]+$"
"""What a spreadsheet makes of a long id, such as 1.029E+14. Its last digits are gone."""


def as_text(column: pl.Series) -> pl.Series:
    """Any column as text: whole numbers without a decimal point, and dates and times in ISO form."""
    dtype = column.dtype
    if dtype.is_float():
        numbers = column.fill_nan(None)
        whole = numbers.cast(pl.Int64, strict=False)
        return whole.cast(pl.String).zip_with((whole == numbers).fill_null(False), numbers.cast(pl.String))
    if dtype.is_decimal():
        return column.cast(pl.String).str.replace(r"\.0*$|(\.[0-9]*[1-9])0*$", "$1")
    if isinstance(dtype, pl.Datetime):
        stamps = column.dt.to_string("%Y-%m-%d %H:%M:%S%.f" + ("%:z" if dtype.time_zone else ""))
        return stamps.str.strip_suffix(" 00:00:00")
    if dtype == pl.Duration:
        return (column.dt.total_nanoseconds()).cast(pl.Time, strict=False).cast(pl.String)
    return column.cast(pl.String)


def trimmed(texts: pl.Series) -> pl.Series:
    """Without outer spaces, and without the `="0042"` or the apostrophe that keeps a spreadsheet from changing it."""
    texts = texts.str.replace_all(_SPACE, "").str.replace_all("[\u00a0\u202f]", " ")
    return texts.str.replace(r'^="(.*)"$', "$1").str.replace(r"^'([=+\-@]|[0-9]+$)", "$1")


def are_missing(texts: pl.Series) -> pl.Series:
    """Which trimmed texts stand for no value, in a column of numbers or dates."""
    return texts.str.to_lowercase().is_in(_NOT_A_VALUE)


def parse_labels(texts: pl.Series, key: bool) -> pl.Series:
    """Trimmed texts as labels. `NA` is one in a key, and beside other short codes such as `EU`."""
    markers = _NEVER_AN_ID if key else _NOT_A_LABEL
    missing = texts.str.to_lowercase().is_in(markers)
    if not key and not (texts.str.contains("^[A-Z]{2,4}$") & (texts != "NA") & ~missing).any():
        missing |= texts == "NA"
    labels = texts.str.replace(r"^(-?[0-9]+)\.0$", "$1").str.normalize("NFC")
    return labels.set(missing.fill_null(False), None)


def as_number(ids: pl.Expr) -> pl.Expr:
    """Ids as a spreadsheet would leave them: 0042 becomes 42."""
    return ids.str.replace("^0+([0-9]+)$", "$1")


def skeleton(ids: pl.Expr) -> pl.Expr:
    """Ids without what a typist or a keyboard may vary. A mark between digits counts: 1.5 l is not 15 l."""
    plain = ids.str.normalize("NFKC").str.to_lowercase()
    for _ in range(2):  # matches cannot overlap, as those of 1-2-3 would
        plain = plain.str.replace_all(rf"([0-9]){_MARKS}([0-9])", "${1}~$2")
    return as_number(plain.str.replace(r"^-([0-9])", "~$1").str.replace_all(_MARKS, ""))


def respellings(ids: pl.Series, known: pl.Series) -> dict[str, str]:
    """For each id that is not known, the one known id that differs from it only by leading zeros."""

    def numbered(values: pl.Series, name: str) -> pl.DataFrame:
        frame = values.drop_nulls().unique().to_frame(name).with_columns(number=as_number(pl.col(name)))
        return frame.filter(pl.col("number").is_unique())

    pairs = (
        numbered(ids, "given").join(numbered(known, "known"), on="number").filter(pl.col("given") != pl.col("known"))
    )
    return dict(pairs.sort("given").select("given", "known").iter_rows())
