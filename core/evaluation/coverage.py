"""Whether a forecast's interval holds what it promises, where sales tie with its ends and zero is its floor.

Any true quantile at level t has at most t of the sales below it, and at least t at or below it. So sales on an end
count in the interval's favour. Nothing can fall below an interval that starts at zero, and all zeros lie on its end:
there the upper tail is all the evidence, and it stands for both.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from .metrics import interval_levels, quantile_column

_STANDARD_ERRORS = 2.5
"""On few rows, a limit is widened to this."""
_LEAST_SHARE = 0.1
"""Of the rows, or of the sales: a smaller group of forecasts is not judged."""


@dataclass(frozen=True)
class Coverage:
    promised: float
    held: float
    """The share of actuals inside the interval, with those on its ends counted so as to be nearest the promise."""
    limit: float
    from_zero: float
    """The share of the intervals that start at zero."""
    only_zeros: bool
    """It is that of the intervals that also end at zero, which can be too narrow but never too wide."""

    @property
    def miss(self) -> float:
        """Not above zero if it passes."""
        return abs(self.held - self.promised) - self.limit

    def describe(self) -> str:
        where = "Where it is all zero, its" if self.only_zeros else "Its"
        how = ""
        if self.from_zero >= _LEAST_SHARE:
            how = ", going by the sales above it" + ("" if self.only_zeros else " wherever it starts at zero")
        verdict = f"{'outside' if self.miss > 0 else 'within'} the limit of ±{100 * self.limit:.0f} points"
        return f"{where} {self.promised:.0%} interval covers {max(self.held, 0):.0%} of actuals{how}: {verdict}."


def coverage(rows: pl.DataFrame, levels: Sequence[float], limit: float) -> Coverage | None:
    """The worse of two groups: intervals with a width, and those of zero alone, which would hide the others' faults."""
    if not (pair := interval_levels(levels)) or rows.is_empty():
        return None
    (low, high), promised = (pl.col(quantile_column(level)) for level in pair), pair[1] - pair[0]
    actual, both_tails = pl.col("actual").cast(pl.Float64), (1 - promised) / (1 - pair[1])
    counts = (actual == actual.round()).all().over("target")
    zero = pl.when(counts).then(0.5).otherwise(0.05 * actual.abs().mean().over("target"))
    edge, from_zero = pl.when(counts | (actual == 0)).then(zero).otherwise(0), low <= zero

    def outside(below: pl.Expr, above: pl.Expr) -> pl.Expr:
        return pl.when(from_zero).then(both_tails * above).otherwise(below | above)

    marked = rows.select(
        only_zeros=high <= zero,
        from_zero=from_zero,
        least=outside(actual < low - edge, actual > high + edge),
        most=outside(actual <= low + edge, actual >= high - edge),
        volume=actual.abs() / actual.abs().sum().clip(lower_bound=1e-12),
    )
    groups = marked.group_by("only_zeros").agg(pl.mean("from_zero", "least", "most"), pl.sum("volume"), rows=pl.len())
    found = []
    for group in groups.sort("only_zeros").to_dicts():
        if max(group["rows"] / rows.height, group["volume"]) >= _LEAST_SHARE:
            missed = max(group["least"], 1 - promised if group["only_zeros"] else min(1 - promised, group["most"]))
            variance = (1 - promised) * (promised + group["from_zero"] * (both_tails - 1)) / group["rows"]
            allowed = max(limit, _STANDARD_ERRORS * variance**0.5)
            found.append(Coverage(promised, 1 - missed, allowed, group["from_zero"], group["only_zeros"]))
    return max(found, key=lambda each: each.miss)
