"""Numbers as people write them: `1.234,50 €`, `(12)`, `15%`, `yes`."""

import polars as pl

THREE_DECIMALS = r"^-?[1-9][0-9]{0,2}\.[0-9]{3}$"

_YES = ("true", "yes", "y", "t", "on", "oui", "vrai", "ja", "wahr", "si", "sí", "verdadero", "是")
_NO = ("false", "no", "n", "f", "off", "non", "faux", "nein", "nee", "falsch", "falso", "否")
_FLAGS = dict.fromkeys(_YES, 1.0) | dict.fromkeys(_NO, 0.0)
_CODES = "eur|usd|gbp|chf|cad|aud|nzd|jpy|cny|rmb|inr|brl|mxn|zar|sek|nok|dkk|pln|czk|huf|ron|kr\\.?|zł|kč|元|円"
_MONEY = rf"(?:(?:us|ca|au|nz|hk|[acr])?\p{{Sc}}|{_CODES})"
_PARTS = (
    rf"^(?P<before>[-+(]?)\s*{_MONEY}?\s*(?P<inside>[-+(]?)(?P<digits>[0-9.,](?:[0-9.,' ]*[0-9.,])?)"
    rf"(?P<power>e[-+]?[0-9]+)?\s*(?P<percent>%?)(?P<close>[-)]?)\s*{_MONEY}?(?P<after>[-)]?)$"
)


def _grammar(decimal: str, group: str) -> str:
    grouped = rf"[1-9][0-9]{{0,2}}(?:[{group}' ][0-9]{{3}})+|[1-9][0-9]?(?:{group}[0-9]{{2}})+{group}[0-9]{{3}}"
    return rf"^(?:(?:[0-9]+|{grouped})(?:{decimal}[0-9]*)?|{decimal}[0-9]+)$"


_GRAMMARS = {".": _grammar(r"\.", ","), ",": _grammar(",", r"\.")}


def readings(texts: pl.Series) -> pl.DataFrame:
    """Each trimmed text's value with a decimal point (column `.`) and with a decimal comma (`,`), or null."""
    text = (
        pl.col("text")
        .str.normalize("NFKC")
        .str.to_lowercase()
        .str.replace_many(["\u2212", "\u2013", "\u2019"], ["-", "-", "'"])
    )
    text = text.str.replace_all(r"\s", " ").str.replace("([0-9])[.,]--?( |$)", "$1$2")
    parts = texts.to_frame("text").select(text.str.extract_groups(_PARTS)).unnest("text")
    signs = pl.concat_str("before", "inside", "close", "after")
    sign = signs.replace_strict({"": 1.0, "+": 1.0, "-": -1.0, "()": -1.0}, default=None)
    exponent = pl.col("power").str.slice(1).cast(pl.Int32, strict=False).fill_null(0)
    power = exponent - 2 * (pl.col("percent") == "%").cast(pl.Int32)

    def value(decimal: str) -> pl.Expr:
        digits = pl.col("digits")
        plain = digits.str.replace_all(f"[^0-9{decimal}]", "").str.replace(",", ".", literal=True)
        number = sign * pl.format("{}e{}", plain, power).cast(pl.Float64, strict=False)
        return pl.when(digits.str.contains(_GRAMMARS[decimal]) & number.is_finite()).then(number).alias(decimal)

    return parts.select(value("."), value(","))


def evident_marks(values: pl.DataFrame) -> set[str]:
    """The decimal marks that some of these `readings` leave no doubt about."""
    pairs = ((".", ","), (",", "."))
    return {mark for mark, other in pairs if (values[mark].is_not_null() & values[other].is_null()).any()}


def are_ambiguous(values: pl.DataFrame) -> pl.Series:
    return (values["."] != values[","]).fill_null(False)


def with_decimal_mark(values: pl.DataFrame, mark: str) -> pl.Series:
    """One number for each of these `readings`, by `mark` where there are two."""
    return values[mark].fill_null(values["." if mark == "," else ","])


def parse_flags(texts: pl.Series) -> pl.Series:
    return texts.str.to_lowercase().replace_strict(_FLAGS, default=None, return_dtype=pl.Float64)
