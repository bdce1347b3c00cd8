"""Where a trial stands, in tables and in words."""

from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np
import polars as pl

from shelfcast.config import Config
from shelfcast.stored import read_manifest, write_manifest

from .adherence import SUMS
from .arms import ARMS, OPTIMISED, VARIED
from .comparison import comparable, compare
from .duration import days_needed, series_needed
from .outcomes import AWAITED, COUNTED, INCOMPLETE, MISSING, RUNNING, outcomes
from .tallies import COLUMNS
from .wording import headline, remarks

_POINTS = 12
_TABLES = ("differences", "arms", "progress", "outcomes")
_DIFFERENCES = {
    **dict.fromkeys(("arm", "measure"), pl.String),
    "series": pl.Int64,
    **dict.fromkeys(("control", "difference", "low", "high", "sequential_low", "sequential_high"), pl.Float64),
    **dict.fromkeys(("series_needed", "days_needed"), pl.Int64),
}


@dataclass(frozen=True)
class TrialResult:
    differences: pl.DataFrame
    """By `arm` and `measure`, against the control arm, for the mean series. Empty while there are too few."""
    arms: pl.DataFrame
    """By arm: its series by status, and how far the stores followed its plans."""
    progress: pl.DataFrame
    """The optimised arm's difference in value with `low` and `high`, from the series up to each `expiry`."""
    outcomes: pl.DataFrame
    """One row a series: the keys, `arm`, `status` and the measures."""
    headline: str
    remarks: list[str]

    @classmethod
    def of(
        cls, assignments: pl.DataFrame, tallies: pl.DataFrame | None, origin: datetime, config: Config
    ) -> "TrialResult":
        if tallies is None:
            tallies = assignments.select("series", **dict.fromkeys(COLUMNS, pl.lit(0.0))).clear()
        enrolled = assignments.drop("baseline", "cuts").filter(pl.col("enrolled") <= origin)
        tallied = enrolled.join(tallies, on="series", how="left", maintain_order="left")
        rows = outcomes(tallied, origin, config.pricing.waste_cost)
        table, arms = differences(rows, config), _arms(rows)
        by_series = rows.select("series", "arm", "status", "revenue", "other_revenue", "waste", "value")
        by_series = by_series["series"].struct.unnest().hstack(by_series.drop("series"))
        policies = rows["policy"].unique(maintain_order=True).to_list()
        words = headline(table, arms), remarks(table, arms, policies, config)
        return cls(table, arms, _progress(rows, config), by_series, *words)

    def save(self, folder: Path) -> None:
        write_manifest(folder / "trial.json", {"headline": self.headline, "remarks": self.remarks})
        for name in _TABLES:
            getattr(self, name).write_parquet(folder / f"{name}.parquet")

    @classmethod
    def load(cls, folder: Path) -> "TrialResult":
        tables = {name: pl.read_parquet(folder / f"{name}.parquet", glob=False) for name in _TABLES}
        return cls(**(read_manifest(folder / "trial.json") | tables))


def differences(rows: pl.DataFrame, config: Config) -> pl.DataFrame:
    """From `outcomes`. The sequential interval and what is still needed are given for the optimised arm's value."""
    trial, lines = config.pricing.trial, list[dict[str, object]]()
    assert trial
    for arm in (OPTIMISED, VARIED):
        found, counted = compare(rows, arm, config) or {}, comparable(rows, arm)
        for measure, each in found.items():
            low, high = each.interval()
            line = {"arm": arm, "measure": measure, "series": counted.height, "low": low, "high": high}
            lines.append(line | {"control": each.control, "difference": each.difference})
            if (arm, measure) == (OPTIMISED, "value"):
                gain = trial.detectable_gain * found["revenue"].control
                (low, high), needed = each.sequential_interval(gain), series_needed(each, gain, counted, trial)
                lines[-1] |= {"sequential_low": low, "sequential_high": high, "series_needed": needed}
                lines[-1] |= {"days_needed": needed and days_needed(needed, counted)}
    return pl.DataFrame(lines, schema=_DIFFERENCES)


def _arms(rows: pl.DataFrame) -> pl.DataFrame:
    def ratio(part: pl.Expr, whole: pl.Expr) -> pl.Expr:
        return (part.filter(COUNTED).sum() / whole.filter(COUNTED).sum()).fill_nan(None)

    checked, followed, due, made, planned, shown = map(pl.col, SUMS)
    by_arm = rows.group_by("arm").agg(
        enrolled=pl.len(),
        counted=COUNTED.sum(),
        **{status: (pl.col("status") == status).sum() for status in (RUNNING, AWAITED, INCOMPLETE, MISSING)},
        time_at_planned_price=ratio(followed, checked),
        changes_made=ratio(made, due),
        planned_discount=ratio(planned, checked),
        shown_discount=ratio(shown, checked),
        other_revenue_filled=ratio(pl.col("filled_other"), pl.col("other_revenue")),
    )
    return by_arm.sort(pl.col("arm").cast(pl.Enum(ARMS)))


def _progress(rows: pl.DataFrame, config: Config) -> pl.DataFrame:
    dates, lines = comparable(rows, OPTIMISED)["expiry"].unique().sort(), []
    for place in np.unique(np.linspace(0, len(dates) - 1, min(_POINTS, len(dates))).round()):
        if found := compare(rows.filter(pl.col("expiry") <= dates[int(place)]), OPTIMISED, config):
            lines.append((dates[int(place)], found["value"].difference, *found["value"].interval()))
    schema = {"expiry": pl.Date, **dict.fromkeys(("difference", "low", "high"), pl.Float64)}
    return pl.DataFrame(lines, schema=schema, orient="row")
