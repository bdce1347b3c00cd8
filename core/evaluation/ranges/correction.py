"""Factors on each quantile's distance from the median, by target, lead and side."""

from dataclasses import dataclass, field

import polars as pl
import polars.selectors as cs

ANCHORS = (0.1, 0.5, 0.9)
"""The levels whose errors set the factors. Every other quantile follows its side."""
AT_ZERO = 0.05
"""As a share of the median. A quantile below it says that sales may well be zero, and is never lifted."""
SCHEMA = pl.Schema(
    {
        "target": pl.String,
        "first_lead": pl.Int64,
        "last_lead": pl.Int64,
        "lower_factor": pl.Float64,
        "upper_factor": pl.Float64,
        "dates": pl.Int64,
        "uncorrected_coverage": pl.Float64,
    }.items()
)


def lead() -> pl.Expr:
    """Of the rows of one forecast: 1 for each series' first open period."""
    return pl.col("time").rank("dense").over("series", "target").cast(pl.Int64)


@dataclass(frozen=True)
class Correction:
    table: pl.DataFrame = field(default_factory=SCHEMA.to_frame)
    """For each target and span of leads: the factors, the dates behind them, and what the model's own range held."""

    @property
    def changes(self) -> pl.DataFrame:
        return self.table.filter((pl.col("lower_factor") != 1) | (pl.col("upper_factor") != 1))

    def __call__(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Correct a forecast's rows, which hold `series`, `target`, `time` and the median.

        It commutes with a price's factor, so the response to price stays as it was.
        """
        if self.changes.is_empty():
            return rows
        by_lead = self.changes.select(
            "target", "lower_factor", "upper_factor", lead=pl.int_ranges("first_lead", pl.col("last_lead") + 1)
        ).explode("lead", empty_as_null=False)
        factors = rows.select("target", lead=lead()).join(by_lead, ["target", "lead"], "left", maintain_order="left")
        median, corrected = pl.col("q0.5"), []
        for name in rows.select(cs.matches(r"^q\d")).columns:
            factor = factors["lower_factor" if float(name[1:]) < 0.5 else "upper_factor"].fill_null(1)
            moved = (median + (pl.col(name) - median) * factor).clip(lower_bound=0)
            stays = pl.col(name) < AT_ZERO * median
            corrected.append(pl.when(stays).then(pl.min_horizontal(name, moved)).otherwise(moved).alias(name))
        return rows.with_columns(corrected)

    def describe(self) -> str | None:
        if self.changes.is_empty():
            return None
        return (
            f"Ranges are corrected from up to {self.table['dates'].to_numpy().max()} dates of published forecasts: "
            f"{self._span('lower_factor')} times as wide below the median, and {self._span('upper_factor')} above."
        )

    def _span(self, column: str) -> str:
        factors = self.table[column].to_numpy()
        return " to ".join(dict.fromkeys(f"{factor:.2f}" for factor in (factors.min(), factors.max())))
